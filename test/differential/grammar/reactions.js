/** The productions that add states which are moved by jumps. */
import { tidy } from '../../random-models/random.js';
import { jumpRate } from './inputs.js';

/** Molecules that are made singly or in bursts, and that decay singly or in pairs. */
export function birthAndDeath(draft) {
  const { pick, chance, between } = draft.random;
  const [rate, centre, burst] = [draft.rate(0.5, 15), Math.round(between(2, 20)), pick(1, 1, 3)];
  const M = draft.state('M', pick(0, centre));
  const birth = `${burst}*${draft.jump(jumpRate(draft, (rate * centre) / burst))}`;
  const death = chance(0.7)
    ? `-1*${draft.jump(`${draft.parameter('k', rate)}*${M}`)}`
    : `-2*${draft.jump(`${draft.parameter('k', rate / centre / 2)}*${M}*(${M} - 1)`)}`;
  draft.add(M, birth, death);
  draft.signals.push({ name: M, centre, spread: Math.sqrt(centre * burst), rate, isWhole: true, isRobust: true });
}

/** An epidemic in a small population, which may die out at once. */
export function epidemic(draft) {
  const { pick, between } = draft.random;
  const [rate, population] = [draft.rate(3, 30), pick(20, 60)];
  const [H, I] = [draft.state('H', population), draft.state('I', pick(1, 3))];
  const infection = draft.jump(`${jumpRate(draft, (between(1.2, 4) * rate) / population)}*${H}*${I}`);
  draft.add(H, `-1*${infection}`);
  draft.add(I, infection, `-1*${draft.jump(`${draft.parameter('k', rate)}*${I}`)}`);
  draft.observable(H, 1);
  draft.signals.push({ name: I, centre: 2, spread: population / 6, rate: 1 / draft.span, isWhole: true });
}

/** A gate that opens at random, and closes either at random or after a fixed delay that a state keeps. */
export function gate(draft) {
  const rate = draft.rate(2, 40);
  const G = draft.state('G', 0);
  const opening = draft.jump(`${jumpRate(draft, rate)}*(1 - ${G})`);
  draft.add(G, opening);
  if (draft.random.chance(0.5)) {
    draft.add(G, `-1*${draft.jump(`${draft.parameter('k', draft.rate(2, 40))}*${G}`)}`);
  } else {
    const never = tidy(1000 * draft.span);
    const due = draft.state('due', never);
    draft.add(due, `(t + ${draft.parameter('delay', draft.random.between(0.3, 2) / rate)} - ${due})*${opening}`);
    const close = draft.event('close', { when: `t >= ${due}`, set: { [G]: 0, [due]: never } });
    draft.observable(`count(${close})`, 1);
  }
  draft.signals.push({ name: G, centre: 0, spread: 0.6, rate: 1 / draft.span, isWhole: true, condition: `${G} >= 1` });
}

/** A Hawkes process: each jump raises the rate of further jumps, which then decays. */
export function selfExcitation(draft) {
  const [rate, base, branching] = [draft.rate(3, 100), draft.rate(2, 20), draft.random.between(0.2, 0.7)];
  const R = draft.state('R', 0);
  const jump = draft.jump(`${draft.parameter('a', base)} + ${draft.parameter('b', branching * rate)}*abs(${R})`);
  draft.add(R, `-${draft.parameter('k', rate)}*${R}*dt`, jump);
  draft.resolve(3 * rate);
  const centre = base / rate / (1 - branching);
  draft.signals.push({ name: R, centre, spread: Math.sqrt(centre + 0.5), rate, isPositive: true });
}
