/** The productions that add states of first order: relaxations, prices, populations and their like. */
import { tidy } from '../../random-models/random.js';
import { boundedInput, drive, input, noiseStrength, standardised } from './inputs.js';

/** An Ornstein-Uhlenbeck process, or a state without noise that lags behind an input. */
export function relaxation(draft) {
  const { pick, chance } = draft.random;
  const [rate, spread] = [draft.rate(0.3, 200), draft.unit()];
  const centre = tidy(spread * pick(0, 0, 3, 40));
  const isRough = chance(0.7);
  const X = draft.state('X', pick(centre, centre - 2 * spread, `normal(${centre}, ${tidy(spread / 2)})`));
  draft.add(
    X,
    `${draft.parameter('k', rate)}*(${centre} - ${X})*dt`,
    drive(draft, isRough ? 0.5 : 1, rate * spread),
    isRough && `${noiseStrength(draft, spread * Math.sqrt(2 * rate))}*${draft.noise()}`,
  );
  draft.resolve(2 * rate);
  draft.signals.push({ name: X, centre, spread, rate, isRough, isRobust: true });
}

export function brownianMotion(draft) {
  const { span } = draft;
  const spread = draft.unit();
  const X = draft.state('B', 0);
  const noise = `${noiseStrength(draft, spread / Math.sqrt(span))}*${draft.noise()}`;
  draft.add(X, drive(draft, 0.6, (2 * spread) / span), noise);
  draft.signals.push({ name: X, centre: 0, spread, rate: 1 / span, isRough: true, isRobust: true });
}

/** Adds a price with the given volatility, whose logarithm spreads by about `logSpread` over the span. */
function addPrice(draft, logSpread, volatility, noise) {
  const centre = draft.random.pick(1, 100);
  const S = draft.state('S', centre);
  const growth = draft.random.chance(0.6) && `${draft.parameter('r', draft.rate(0.02, 0.3))}*${S}*dt`;
  draft.add(S, growth, `${volatility}*${S}*${noise}`);
  const spread = centre * logSpread;
  draft.signals.push({
    name: S,
    centre,
    spread,
    rate: 1 / draft.span,
    isRough: true,
    isPositive: true,
    isRobust: true,
  });
}

export function price(draft) {
  const logSpread = draft.random.between(0.05, 0.5);
  addPrice(draft, logSpread, noiseStrength(draft, logSpread / Math.sqrt(draft.span)), draft.noise());
}

/** A price whose volatility grows with it. It is a strict local martingale, so it loses mean without any drift. */
export function steepVolatility(draft) {
  const [variation, power] = [draft.random.between(0.15, 0.7), draft.random.pick(1.5, 2)];
  const S = draft.state('S', 1);
  const sigma = draft.parameter('s', variation / Math.sqrt(draft.span));
  draft.add(S, `${sigma}*${S}^${power}*${draft.noise()}`);
  draft.resolve(`40*${sigma}^2*${S}^${2 * power - 2}`);
  // Under Stratonovich, the price would explode.
  draft.calculus = 'ito';
  draft.signals.push({ name: S, centre: 1, spread: variation, rate: 1 / draft.span, isRough: true, isPositive: true });
}

/** A price whose log-volatility is a sum of factors that share one noise, which is correlated with the price's own. */
export function factorVolatility(draft) {
  const { pick, between } = draft.random;
  const [factorNoise, priceNoise] = [draft.privateNoise(), draft.privateNoise()];
  draft.correlation.push([factorNoise.slice(1), priceNoise.slice(1), pick(-0.9, -0.9, -0.6)]);
  const rates = [draft.rate(30, 300), draft.rate(1, 30)].slice(0, pick(1, 2));
  const factors = rates.map((rate) => {
    const Y = draft.state('Y', 0);
    draft.add(
      Y,
      `-${draft.parameter('k', rate)}*${Y}*dt`,
      `${draft.parameter('s', Math.sqrt(2 * rate))}*${factorNoise}`,
    );
    return Y;
  });
  draft.resolve(2 * rates[0]);
  const [logSpread, eta] = [between(0.1, 0.3), between(0.5, 0.9) / factors.length];
  const sigma = draft.parameter('s', (logSpread * Math.exp(-((eta * factors.length) ** 2))) / Math.sqrt(draft.span));
  // The Stratonovich correction of this model would be a large drift, so the whole model is read as Itô.
  draft.calculus = 'ito';
  addPrice(draft, logSpread, `${sigma}*exp(${draft.parameter('eta', eta)}*(${factors.join(' + ')}))`, priceNoise);
}

/** A Cox-Ingersoll-Ross process that meets Feller's condition. */
export function squareRoot(draft) {
  const [rate, centre, shape] = [draft.rate(0.5, 60), draft.unit(), draft.random.between(1.5, 10)];
  const V = draft.state('V', centre * draft.random.pick(1, 0.3, 2));
  const sigma = draft.parameter('s', Math.sqrt((2 * rate * centre) / shape));
  draft.add(V, `${draft.parameter('k', rate)}*(${centre} - ${V})*dt`, `${sigma}*sqrt(max(${V}, 0))*${draft.noise()}`);
  draft.resolve(6 * rate);
  const spread = centre / Math.sqrt(shape);
  draft.signals.push({ name: V, centre, spread, rate, isRough: true, isPositive: true, isRobust: true });
}

/** Logistic growth, from near the capacity or from far below it. */
export function logisticGrowth(draft) {
  const { pick, between } = draft.random;
  const [rate, centre, variation] = [draft.rate(3, 100), draft.unit(), between(0.05, 0.4)];
  const P = draft.state('P', centre * pick(1, 0.1, 0.001));
  draft.add(
    P,
    `${draft.parameter('k', rate)}*${P}*(1 - ${P}/${centre})*dt`,
    drive(draft, 0.4, 0.4 * rate, () => `${P}*${boundedInput(draft)}`),
    `${draft.parameter('s', variation * Math.sqrt(2 * rate))}*${P}*${draft.noise()}`,
  );
  draft.resolve(4 * rate);
  draft.signals.push({ name: P, centre, spread: centre * variation, rate, isRough: true, isPositive: true });
}

/** A dose that passes through two compartments, up to a million times faster than the span, and peaks on its way. */
export function compartments(draft) {
  const { pick, chance, between } = draft.random;
  const [rate, dose, ratio] = [draft.rate(5, 1e6), draft.unit(), pick(0.1, 0.3, 0.5, 2)];
  const [absorption, elimination] = [draft.parameter('k', rate), draft.parameter('k', ratio * rate)];
  const A = draft.state('A', pick(dose, `uniform(${tidy(0.8 * dose)}, ${tidy(1.2 * dose)})`));
  const C = draft.state('C', 0);
  draft.add(A, `-${absorption}*${A}*dt`);
  draft.add(C, `(${absorption}*${A} - ${elimination}*${C})*dt`);
  Object.assign(draft.hints.decay, { [A]: absorption, [C]: elimination });
  draft.resolve(`6*${absorption}/(1 + ${absorption}*since)`);
  if (chance(0.3))
    draft.event('dose', { every: tidy(draft.span / pick(2, 3.5, 4), 3), set: { [A]: `${A} + ${dose}` } });
  const peak = dose * ratio ** (ratio / (1 - ratio));
  const condition = `${C} >= ${draft.parameter('L', peak * (1 + pick(-1, -1, 1) * between(0.002, 0.2)))}`;
  draft.signals.push({ name: C, centre: 0, spread: peak / 2, rate: 1 / draft.span, isTransient: true, condition });
}

/** A state that relaxes 10^3 to 10^6 times within the span: either a noise, or a follower of an input. */
export function fastRelaxation(draft) {
  const [rate, spread] = [draft.rate(1e3, 1e6), draft.unit()];
  const k = draft.parameter('k', rate);
  const F = draft.state('F', draft.random.pick(0, 2 * spread));
  const isFastNoise = draft.random.chance(0.5);
  if (isFastNoise) {
    draft.add(F, `-${k}*${F}*dt`, `${draft.parameter('s', spread * Math.sqrt(2 * rate))}*${draft.privateNoise()}`);
  } else {
    const leader = draft.signal(({ isUnresolved }) => !isUnresolved);
    // The reference adds the noise of a fast state at the end of its step, so another fast state could not follow it.
    const target = leader ? standardised(leader) : input(draft, (signal) => !signal.isFastNoise);
    draft.add(F, `${k}*(${spread}*${target} - ${F})*dt`);
    draft.resolve(`${k}/(1 + ${k}*until)/2`);
  }
  draft.hints.decay[F] = k;
  draft.resolve(`${k}/(1 + ${k}*since)/2`);
  draft.signals.push({ name: F, centre: 0, spread, rate, isUnresolved: true, isFastNoise });
}

/** An integrate-and-fire neuron, whose drift would explode soon after the threshold that resets it. */
export function spikingNeuron(draft) {
  const { pick, between } = draft.random;
  const rate = draft.rate(5, 25);
  const k = draft.parameter('k', rate);
  const U = draft.state('U', -3);
  const [drift, slope, peak] = pick(
    [`exp(${U}) - ${U} - ${between(0.5, 1.5)}`, `exp(${U})`, pick(4, 10, 25)],
    [`${U}^2 + ${between(0.05, 1)}`, `abs(${U})`, pick(10, 100, 1000)],
  );
  draft.add(
    U,
    `${k}*(${drift})*dt`,
    drive(draft, 0.3, 0.4 * rate, boundedInput),
    `${draft.parameter('s', between(0.2, 1) * Math.sqrt(rate))}*${draft.noise()}`,
  );
  draft.resolve(`${k}*(2 + ${slope})`);
  const spike = draft.event('spike', { when: `${U} >= ${peak}`, set: { [U]: -3 } });
  draft.observable(`count(${spike})`, 1);
}
