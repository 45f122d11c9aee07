/**
 * Tests that printed notation is read like its plain form, that ambiguous forms are rejected, and the warnings and
 * advice that go with them.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { readDefinition } from '../../src/model/parse.js';
import { lines, meaning, model, modelText, refusal, valueAt } from './support.js';

const r = String.raw;
const quoted = (text) => `'${text.replaceAll("'", "''")}'`;
const list = (equations) => equations.map((equation) => `\n  - ${quoted(equation)}`).join('');

const NAMES = {
  parameters:
    '{mu: 0.3, sigma: 0.7, kappa: 1.9, θ: 0.11, r: 0.05, K: 1.3, a: 2.3, b: 0.6, sigma_1: 0.45, xbar: 0.8, rho: 0.5}',
  initial: '{S: 1, X: 1}',
  define: '{vol: sigma*S, half: a/2}',
};
/** Returns the sections of a model with these equations. A state that they leave out gets `dS = dt` or `dX = dt`. */
const withEquations = (equations, otherSections = {}) => ({
  ...NAMES,
  equations: list([
    ...equations,
    ...['dS', 'dX']
      .filter((d) => !equations.some((equation) => equation.split('=')[0].includes(d[1])))
      .map((d) => `${d} = dt`),
  ]),
  ...otherSections,
});
const observing = (text) => withEquations([], { observe: `\n  f: ${quoted(text)}` });

const POINTS = [
  { states: [1.7, 0.4], t: 0.9 },
  { states: [0.6, 2.1], t: 0.2 },
];
/** Evaluates a graph at each of the points, rounded so that equivalent formulas compare equal. */
const numbers = (definition, graph) => POINTS.map((point) => valueAt(definition, graph, point).toPrecision(13));

function observed(text) {
  const definition = model(observing(text));
  return numbers(definition, definition.observables[0].expression);
}

/** Returns a model's noises, and the values of its coefficients and correlations at the points. */
function dynamics(sections) {
  const definition = model(sections);
  const { states, noises, correlations } = definition;
  const terms = (coefficients) => [...coefficients].map(([k, graph]) => [k, numbers(definition, graph)]);
  return {
    noises,
    states: states.map(({ name, drift, diffusion, jumps }) => [
      name,
      numbers(definition, drift),
      terms(diffusion),
      terms(jumps),
    ]),
    correlations: correlations.map((pair) => [pair.noises, numbers(definition, pair.value)]),
  };
}

describe('a printed expression', () => {
  it.each([
    ...['(S - K)^+', '(S - K)⁺', '(S-K)^{+}', '[S - K]^+', '(S - K)_+', r`\left(S_t - K\right)^+`].map((text) => [
      text,
      'max(S - K, 0)',
    ]),
    ['(S - K)^+ + a', 'max(S - K, 0) + a'],
    ['(S - K)⁺- a', 'max(S - K, 0) - a'],
    ['(S - K)^- * a', 'max(K - S, 0)*a'],
    ['min((S - K)^+, (S - K)^-) - a (X - 1)^+/2', '-a*max(X - 1, 0)/2'],
    ['(S - K)^+^2', 'max(S - K, 0)^2'],
    ['S^+a + S^-(a) + S^+-2 + S**- -2', 'S^a + 1/S^a + 1/S^2 + S^2'],
    ['mu S + 2S + 3(X + 1)(X - 1)S', 'mu*S + 2*S + 3*(X + 1)*(X - 1)*S'],
    ['kappa (θ - X) + kappa(theta - X) + a[b - X] + a{b - X}', '2*kappa*(θ - X) + 2*a*(b - X)'],
    ['X (1 - X) + X_t(1 - X_t) + X(t)(1 - X(t)) + half(1 - X)', '(3*X + half)*(1 - X)'],
    ['S_t + S(t) + S_{t} + S_{t-} + S(t-) + Sₜ + vol(t) + vol_t', '6*S + 2*vol'],
    ['vol(S) + vol(S_t, t)X + vol(t, S)', 'vol*(2 + X)'],
    ['σ√r + √S X + √(2a)X + √S/2', 'sigma*sqrt(r) + sqrt(S)*X + sqrt(2*a)*X + sqrt(S)/2'],
    ['σS + rS_t + aX_tS_t + μσ²', 'sigma*S + r*S + a*X*S + mu*sigma^2'],
    ['e^X + e^(-mu t) S + 2e^{-rt} + e + ae^-X', 'exp(X) + exp(-mu*t)*S + 2*exp(-r*t) + exp(1) + a*exp(-X)'],
    ['½X + ¾ + 5% + 7 % + 5% X + 1_000.5', 'X/2 + 0.75 + 0.12 + 0.05*X + 1000.5'],
    ['S^2 X + S²X + S^a X + X^2(1 - X) + S^2_t + S^2(t)', '2*S^2*X + S^a*X + X^2*(1 - X) + 2*S^2'],
    ['|X - 1| + a|S - 1| + |X||S| + ||X| - 3|', 'abs(X - 1) + a*abs(S - 1) + X*S + 3 - X'],
    ['a/b*X S + (a/b)X', 'a/b*X*S + a/b*X'],
    [r`\sigma \sqrt{X}\,\mu\cdot\theta`, 'sigma*sqrt(X)*mu*θ'],
    [
      r`\frac{a}{b + X}S + \frac12X + \tfrac{1}{2}\sigma^2S + {a \over b + 1}`,
      'a/(b + X)*S + X/2 + sigma^2*S/2 + a/(b + 1)',
    ],
    [r`\sigma_{1} + \sigma _1S + σ₁ + \bar{x} + \overline x + x̄`, '2*sigma_1 + sigma_1*S + 3*xbar'],
    [r`\sqrt[3]{S} + \sqrt2X + S^{a + 1}X + S^\mu X`, 'S^(1/3) + sqrt(2)*X + S^(a + 1)*X + S^mu*X'],
    [
      r`\ln S + \sin^2 X + \sin X\cos X + \exp\{-X\} + \max\{S, X\}`,
      'log(S) + sin(X)^2 + sin(X)*cos(X) + exp(-X) + max(S, X)',
    ],
    [
      r`\operatorname{sgn}(X - 1) + \log_{10} S + \arctan X + \left|X - 1\right|\pi`,
      'sign(X - 1) + log10(S) + atan(X) + abs(X - 1)*pi',
    ],
    [r`a\mathbf{1}_{\{S \geq K\}} + \bigl(X + 1\bigr)^2`, 'a*(S >= K) + (X + 1)^2'],
    [r`a - \underbrace{\frac{X}{2} + S}_{\text{drift}} + \overbrace{b X}^{c}`, 'a - X/2 + S + b*X'],
    [r`$\mathrm{e}^{-r t}(S_t - K)^+$`, 'exp(-r*t)*max(S - K, 0)'],
  ])('%s is read as %s', (printed, plain) => expect(observed(printed)).toEqual(observed(plain)));

  it('uses the declared meaning of a name that could also be printed notation', () => {
    const definition = model({
      parameters: '{e: 3, X_t: 5, aX: 7, a: 11, d: 13, σ: 17, sigma: 19}',
      observe: '[e^2, X_t, aX, d X, σ, sigma]',
    });
    expect(definition.observables.map(({ expression }) => valueAt(definition, expression, { states: [2] }))).toEqual([
      9, 5, 7, 26, 17, 19,
    ]);
  });

  it('reads a percentage as the decimal that it stands for', () => {
    expect(model({ parameters: '{a: 7%, b: 1.1%}' }).parameters.map(({ expression }) => expression.value)).toEqual([
      0.07, 0.011,
    ]);
  });
});

describe('an ambiguous expression', () => {
  it.each([
    ['1/2X', '(1/2)*X', '1/(2*X)'],
    ['1 - a b/2 (X + 1)', '(a*b/2)*(X + 1)', 'a*b/(2*(X + 1))'],
    ['√2X', 'sqrt(2)*X', 'sqrt(2*X)'],
    ['e^-r t', 'exp(-r)*t', 'exp(-r*t)'],
    ['e^rt', 'exp(r)*t', 'exp(r*t)'],
    ['S^2X', 'S^2*X', 'S^(2*X)'],
    [r`\sin a t`, 'sin(a)*t', 'sin(a*t)'],
    ['ln S/K', 'ln(S)/K', 'ln(S/K)'],
    ['sigma 2', 'sigma*2', 'sigma^2'],
    ['1½', '1*(1/2)', '(1 + (1/2))'],
    ['St', 'S', 'S*t'],
  ])('%s is rejected with two readings, which are both valid and differ', (text, first, second) => {
    expect(refusal(modelText(observing(text))).reason).toContain(`${first} or ${second}.`);
    expect(observed(first)).not.toEqual(observed(second));
  });

  it.each([
    ['X(t - 1)', /X times \(t - 1\), or X as a function.*X\*\(t - 1\)/],
    ['X (t - 1)', /function/],
    ['X(1 - X)', /X\*\(1 - X\)/],
    ['X_{t-1}', /present value/],
    ['sigma(S)', /sigma\*\(S\).*"define"/],
    ['sigma(2)', /function/],
    ['sigma(t)', /function/],
    [r`\sigma (S_t, t)`, /takes no arguments/],
    ['vol(X - 1)', /function/],
    ['vol(X, t)', /takes no arguments/],
    ['sigmaS', /write sigma\*S/],
    [r`\theta + \vartheta`, /theta and vartheta/],
    ['XX', /Unknown name/],
    ['X_+ + 1', /Unknown name/],
    ['X % 2', /mod\(/],
    ['7%2', /mod\(|side by side/],
    ['1 000', /side by side/],
    ['1.5 e-3', /one piece/],
    ['(X > 0)|(S > 0)|(X > 1)', /"or"/],
    ['a X   (2.1)', /number of the equation/],
  ])('%s is rejected with advice', (text, reason) =>
    expect(refusal(modelText(observing(text))).reason).toMatch(reason),
  );

  it('is rejected if a LaTeX command matches both sigma and σ', () => {
    const text = modelText({ parameters: '{sigma: 1, σ: 2}', equations: list([r`dX = \sigma\,dW`]) });
    expect(refusal(text)).toMatchObject({ marked: r`\sigma`, reason: expect.stringMatching('σ or sigma') });
  });
});

describe('a printed equation', () => {
  const GBM = ['dS = mu*S*dt + sigma*S*dW'];
  const TWO = ['dS = dW1', 'dX = dW2'];
  const PAIR = { correlation: '[[W1, W2, rho]]' };
  it.each([
    ...[
      'dS = mu S dt + sigma S dW',
      'dS(t) = μS(t)dt + σS(t)dW(t)',
      'dS = μSdt + σSdW',
      'dS/S = mu dt + sigma dW',
      'd S_t / S_t = mu d t + sigma d W',
      r`\frac{\mathrm{d}S_t}{S_{t^-}} = \mu\,\mathrm{d}t + \sigma\,\mathrm{d} W(t).`,
      r`{\displaystyle dS_{t}=\mu S_{t}\,dt+\sigma S_{t}\,dW}`,
      r`$$ {\rm d}S = S\left[\mu\,{\rm d}t + \sigma\,{\rm d}W\right], \tag{1} $$`,
      'dS/dt = mu S + sigma S dW/dt',
      r`\dot{S} = \mu S + \sigma S \dot{W}`,
      r`\boxed{\dd S = \mu S \dd t + \sigma \odot S \dd W.} \qquad (1.4)`,
      "S'(t) = mu S(t) + sigma S(t) dW/dt",
      r`S^\prime_t = \mu S_t + \sigma S_t \dot{W}`,
      'a dS = a mu S dt + a sigma S dW',
    ].map((text) => [[text], GBM]),
    [['dSt = μStdt + σStdWt'], ['dS = mu*S*dt + sigma*S*dWt']],
    [[r`\dot X = -X + \sqrt{2a}\,\xi(t)`], ['dX = -X*dt + sqrt(2*a)*dxi'], { noises: '[xi]' }, { noises: '[xi]' }],
    [
      [r`\dot{X_t} = -X`, r`\dot{S_{t}} = \mu S + \sigma S \dot{W_1}`],
      ['dX = -X*dt', 'dS = mu*S*dt + sigma*S*dW_1'],
    ],
    [['d[X]/dt = -a[X][S]'], ['dX = -a*X*S*dt']],
    [
      ['dS = σdB^1', 'dX = dB^2(t)', 'dB^1 dB^2 = rho dt'],
      ['dS = sigma*dB1', 'dX = dB2'],
      { noises: '[B1, B2]', correlation: '[[B1, B2, rho]]' },
    ],
    [['dX = -X/a dt + (X - K)^+ dW'], ['dX = -X/a*dt + max(X - K, 0)*dW']],
    [[r`a\frac{dX}{dt} = b - X`], ['dX = (b - X)/a*dt']],
    [['dS = dW^1', 'dX = dW^2'], TWO],
    [['dS = dW_t^{1}', 'dX = dW^2_t'], TWO],
    [['dS = dW¹(t)', 'dX = dW^{(2)}(t)'], TWO],
    [
      ['dS = dW₁', 'dX = dW^1 + dW_1(t)'],
      ['dS = dW₁', 'dX = 2*dW₁'],
    ],
    [
      ['dS = dW(t)', 'dX = dW_t'],
      ['dS = dW_t', 'dX = dW_t'],
    ],
    [
      ['dS = dW_t^S', r`dX = d\tilde{W}_t^{\nu}`],
      ['dS = dWS', 'dX = dWtildenu'],
    ],
    [
      [r`dS = dW_t^{S,\mathbb{Q}}`, r`dX = dW_t^{\perp}`],
      ['dS = dWSQ', 'dX = dWperp'],
    ],
    ...[
      'dW1 dW2 = rho dt',
      'dW1dW2 = ρdt',
      'dW1*dW2 = rho*dt',
      r`dW_t^{1}\,dW_t^{2} = \rho\,dt`,
      r`d\langle W^1, W^2 \rangle_t = \rho\,dt`,
      r`\mathbb{E}[dW_1 dW_2] = \rho dt`,
      'corr(dW1, dW2) = rho',
    ].map((text) => [[...TWO, text], TWO, PAIR]),
  ])('%j is read as %j', (printed, plain, plainSections = {}, printedSections = {}) =>
    expect(dynamics(withEquations(printed, printedSections))).toEqual(dynamics(withEquations(plain, plainSections))),
  );

  it.each([
    ['|\n  dS = dW1  # price\n\n  dX =\n    dW2\n  dW1 dW2 = rho dt'],
    ['>\n  dS = dW1\n  dX = 2dW2\n  - dW2\n  dW1 dW2 = rho dt'],
    ['"dS = dW1\\ndX = dW2; dW1 dW2 = rho dt"'],
    [`|\n  ${r`\begin{aligned} dS &= dW^1, \\ dX &= dW^2, \quad dW^1 dW^2 = \rho\,dt. \end{aligned}`}`],
    [`|\n  ${r`\begin{array}{rcl} dS &=& dW^1 \\ dX &=& dW^2 \\ dW^1 dW^2 &=& \rho dt \end{array}`}`],
    [`|\n  ${r`\begin{cases} dS = dW^1, \\ dX = dW^2, \\ dW^1 dW^2 = \rho dt \end{cases}`}`],
    [`|\n  ${r`\left\{\begin{aligned} dS &= dW^1 \\ dX &= dW^2 \\ dW^1 dW^2 &= \rho dt \end{aligned}\right.`}`],
  ])('is read from the block %s', (equations) =>
    expect(dynamics({ ...NAMES, equations })).toEqual(dynamics(withEquations(TWO, PAIR))),
  );

  it('may use any spelling of listed noises and jumps, also under "correlation"', () => {
    const otherSections = { noises: '[B1, B2]', jumps: '{N: {rate: 1}}', calculus: 'stratonovich' };
    const printed = withEquations([r`dS = S \circ dB_t^1 + S_{t-}dN_t`, 'dX = dB_2(t) + dN(t)'], {
      ...otherSections,
      correlation: '[dB1 dB2 = -0.5dt]',
    });
    const plain = withEquations(['dS = S*dB1 + S*dN', 'dX = dB2 + dN'], {
      ...otherSections,
      correlation: '[[B1, B2, -0.5]]',
    });
    expect(dynamics(printed)).toEqual(dynamics(plain));
  });

  it('may write indices as subscripts', () => {
    const ring = (...equations) =>
      meaning({
        ...model({
          parameters: '{w: [1, 2, 3], rho: 0.1}',
          indices: '{i: 1..3, j: 1..3}',
          initial: '{X[i]: 0}',
          define: '{X[4]: X[1]}',
          equations: list(equations),
        }),
      });
    expect(ring(r`dX_i = (X_{i+1} - w_2 X_t^i + sum(w_j X[j](t), j))\,dt + 2dW_{i,t}`, 'dW[i] dW[j] = rho dt')).toBe(
      ring('dX[i] = (X[i+1] - w[2]*X[i] + sum(w[j]*X[j], j))*dt + 2*dW[i]', 'dW_i dW_j = rho*dt'),
    );
    expect(JSON.parse(ring('dX_i = dW_i')).noises).toEqual(['W[1]', 'W[2]', 'W[3]']);
  });

  it.each([
    [['dX = dW^2'], /power/],
    [[r`dX = dW, \quad t \geq 0`], /cannot follow/],
    [['dS = dW + dW_t', 'dX = dW(t)'], /dW or dW_t/],
    [['dX = dt, X_0 = 1'], /"initial"/],
    [[r`d\ln S = dW`], /S: exp\(Y\)/],
    [['dX/dt = -X + dW'], /dW\/dt/],
    [[r`dX/dt = -X + \xi(t)`], /noises: \[ξ\]/],
    [['dS = dW1 + dW2', 'dW1 dW2 = rho'], /rho dt/],
    [['dS = dW1 + dW2', 'rho dt = dW1 dW2'], /noises on the left/],
    [["dX = -vol'(X) dt"], /derivatives are written out/],
    [[r`dX = \begin{cases} dt & X > 0 \\ 0 & X < 0 \end{cases}`], /if\(condition/],
    [[r`dX = dW, \quad i = 1, \ldots, n`], /"indices"/],
    [[r`dX = \int X dt`], /differentials/],
    [[r`dX = \sigam dW`], /"\\sigma"/],
  ])('%j is rejected with advice', (equations, reason) =>
    expect(refusal(modelText(withEquations(equations))).reason).toMatch(reason),
  );

  it('does not multiply across the lines of a block', () => {
    expect(refusal(modelText({ equations: '|\n  dX = dW\n  X' })).reason).toMatch(/no "="/);
  });
});

describe('likely mistakes', () => {
  const warnings = (sections) => model(sections).warnings;
  const two = { initial: '{X: 1, Y: 1}' };
  it.each([
    [{ parameters: '{rho: 0.5}', equations: '[dX = dW1 + dW2]' }, /"rho".*correlation: \[\[W1, W2, rho\]\]/],
    [{ parameters: '{a: 1}', define: '{idle: 2*a}' }, /Nothing uses the parameter "a"/],
    [{ equations: '[dX = dW_t + dWt]' }, /dW_t and dWt are two noises/],
    [{ equations: '[dX = dW₁ + dW1]' }, /two noises/],
    [{ equations: '[dX = dW + dZ_t]' }, /dZ_t is read as a Wiener.*noises: \[W, Z_t\]/],
    [{ equations: '[dX = 2*dWX]' }, /write dW\*X/],
    [{ equations: '[dX = (t == 0.5)*dt]' }, /can do nothing/],
    [{ equations: '[dX = (mod(t, 0.1) == 0)*dW]' }, /can do nothing/],
    [{ observe: '{a: (X - 1)^+ X}' }, /line 4.*exponent X/],
    [{ parameters: '{a: 1}', equations: '[dX = aX dW]' }, /read as a\*X/],
  ])('%j gives one warning', (sections, text) => expect(warnings(sections)).toEqual([expect.stringMatching(text)]));

  it.each([
    { parameters: '{a: 1, b: a, c: 1, d: 1}', initial: '{X: b}', time: '{end: c}', exact: '{X: {mean: d}}' },
    { parameters: '{n: 2, w: [1, 2]}', indices: '{i: 1..n}', observe: '{a: average(X, w)}' },
    { parameters: '{w: [1, 2], a: 1}', tables: '{f: {x: [0, 1], values: w}}', events: '{hit: {when: X > a}}' },
    { ...two, equations: '[dX = X*dWX, dY = dW]' },
    { ...two, equations: '[dX = dWX, dY = dWY]' },
    { equations: '[dX = (floor(t) == 1)*dt + (max(t, 1) == 1)*dW]', observe: '{a: X*(t == 1)}' },
  ])('%j gives no warning', (sections) => expect(warnings(sections)).toEqual([]));
});

describe('habits from books and other programs', () => {
  it.each([
    [{ observe: '{a: exp(-X*T)}' }, /write t\. .*declare T/],
    [{ initial: '{X: "N(0,1)"}' }, /normal\(mean, sd\)/],
    [{ observe: '{a: N(X)}' }, /normcdf/],
    [{ time: '{end: 1, dt: 0.01}' }, /"every".*--step/],
    [{ time: '{T: 1}' }, /"end"/],
    [{ paths: '1000' }, /--paths/],
    [{ observe: '{a: np.sqrt(X)}' }, /Leave out "np\."/],
    [{ observe: '{a: X.^2}' }, /without the point/],
    [{ observe: '{a: X - X_0}' }, /initial value of X/],
    [{ initial: '{X_0: 1}' }, /Did you mean "X"/],
    [{ parameters: r`{\sigma: 1}` }, /Write sigma\./],
    [{ equations: r`["dX = \sigma dW"]` }, /single quotes/],
    [{ equations: '[dX = dL_t]' }, /"noises: \[L\]"/],
    [{ parameters: '{B: 1}', equations: '[dX = dB]' }, /Unknown name/],
    [{ equations: '[dX = sigmadW]' }, /declare each/],
  ])('%j is rejected with advice', (sections, reason) => expect(refusal(modelText(sections)).reason).toMatch(reason));
});

it('gives no warning for any bundled model', () => {
  const files = readdirSync('models').filter((file) => file.endsWith('.yaml'));
  expect(
    files.flatMap((file) => readDefinition(readFileSync(`models/${file}`)).warnings.map((text) => `${file}: ${text}`)),
  ).toEqual([]);
});

it('treats a t after a parameter as ambiguous in a model that lost its subscripts', () => {
  expect(refusal(modelText(withEquations(['dSt = (θt - aSt)dt + σdWt']))).reason).toMatch(/θ or θ\*t/);
});

describe('accents with a subscript inside', () => {
  it('are read as if the subscript followed them', () => {
    const sections = { parameters: '{thetabar1: 2}', initial: '{x_1: 1, x_12: 0}' };
    const withLines = (...equations) => meaning(model({ ...sections, equations: lines(...equations) }));
    expect(withLines(r`\dot{x_1} = x_{12}`, r`\dot{x_{12}} = -x_1 \bar{\theta_1}`)).toEqual(
      withLines('dx_1 = x_12*dt', 'dx_12 = -x_1*thetabar1*dt'),
    );
  });

  it.each([
    [r`\dot{xy} = 1`, /only on one letter/],
    [r`\ddot{X} = -X`, /second-order/],
  ])('%s gets the advice that fits it', (equation, advice) =>
    expect(refusal(modelText({ equations: lines(equation) })).reason).toMatch(advice),
  );
});

describe('a noise with a label that looks like an exponent', () => {
  const warningsOf = (parameters, noise, rest = {}) =>
    model({ parameters, equations: lines(`dX = ${noise}`), ...rest }).warnings.filter((text) => !/^Nothing/.test(text));

  it.each([
    ['{H: 0.7}', 'dW_t^H'],
    ['{H: 0.1}', 'dW^{H}(t)'],
    ['{H: 0.3}', 'dW_H'],
    ['{H: 0.3}', 'dB^{(H)}', { noises: '[BH]' }],
    ['{H_1: 0.3}', 'dW^{H_1}'],
    ['{hurst: 0.3}', 'dW^H'],
    ['{a: 0.2, H: a + 0.5}', 'dW_1^H'],
    ['{alpha: 1.5}', r`dZ_t^{\alpha}`, { noises: '[Zalpha]' }],
  ])('with %s, %s is said not to be fractional', (parameters, noise, rest = {}) =>
    expect(warningsOf(parameters, noise, rest).filter((text) => /not as fractional/.test(text))).toHaveLength(1),
  );

  it('says so too if the noise is not declared', () =>
    expect(refusal(modelText({ parameters: '{H: 0.7}', equations: '[dX = dB^H]' })).reason).toMatch(/fractional/));

  it.each([
    ['{H: 120}', 'dW^H + dW^F'],
    ['{H: 0.7}', 't^(H - 0.5)*dW'],
    ['{T: 0.5}', 'dW^T'],
  ])('with %s, %s is not taken for one', (parameters, noise) =>
    expect(warningsOf(parameters, noise).join()).not.toMatch(/fractional/),
  );
});
