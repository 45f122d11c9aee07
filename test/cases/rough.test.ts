// Runs some cases under the worst conditions that WGSL allows: a second compiler, the schedule of a hardware GPU, and
// arithmetic that is as inexact as the specification permits.
import { afterAll, describe, expect, test, vi } from 'vitest';
import { sdegpu } from '../support/built.js';
import { casesIn, expectCase } from '../support/cases.js';
import { secondDevice, tampered } from '../support/gpu.js';
import { sized } from '../support/power.js';
import { ROUGH_DIVISIONS, withDivision } from '../support/rough-division.js';

// In units of the last place, the specification allows 3 + 2|x| for exp, 2.5 for a quotient and 4.5 for a root.
const ROUGH = `
fn rough(x: f32, places: f32) -> f32 {
  let bits = bitcast<u32>(x);
  let off = u32(min(places, 255.0));
  let isNormal = (bits & 0x7fffffffu) > 0x01000000u && (bits & 0x7fffffffu) < 0x7f000000u;
  return select(x, bitcast<f32>(select(bits - off, bits + off, bits * 0x9e3779b9u > 0x7fffffffu)), isNormal);
}
fn rough_exp(x: f32) -> f32 { return rough(exp(x), 2.0 + 2.0 * abs(x)); }
fn rough_sqrt(x: f32) -> f32 { return rough(sqrt(x), 4.0); }`;

const roughen = (code) =>
  code.replace(/\b(exp|sqrt)\(/g, 'rough_$1(').replace(/(let v\d+ = )([^;]* \/ [^;]*);/g, '$1rough($2, 2.0);') + ROUGH;

const QUICK_CASES = `basic-correlation basic-large-offset basic-rejected-steps hard-lewis-call hard-levy-area price-barrier
  price-geometric-asian price-merton price-quantiles trust-rounding-dust trust-pole event-rebate
  wall-box reaction-birth-death stiff-slow-fast table-local-volatility greek-gamma exercise-put`.split(/\s+/);
const NAMES = sized({ quick: QUICK_CASES, full: [...QUICK_CASES, 'event-decision'] });
const PATHS = sized({ quick: 4096, full: 8192 });

vi.stubEnv('SDEGPU_TUNING', 'hardware');
const second = await secondDevice();
afterAll(() => second.destroy());
const { device } = tampered(roughen, second);
const cases = new Map(casesIn('test/cases'));

test('every kind of operation is made rough', () => {
  const code = 'let v1 = exp(v0); let v2 = v1 / y[0]; let v3 = sqrt(v2);';
  expect(roughen(code)).toContain('let v1 = rough_exp(v0); let v2 = rough(v1 / y[0], 2.0); let v3 = rough_sqrt(v2);');
});

test.each(NAMES)('%s holds', (name) => expectCase('gpu', cases.get(name), PATHS, { device }));

// P is exactly 41, 82 or 123. It is a capped diffusion, so the tolerance for counts does not apply to it.
const CAPPED = { initial: { X: 1000 }, equations: ['dX = dW'], define: { P: 'min(X, 41*ceil(t))' } };
const K = [1, 2, 3];
const observing = (f, rest = {}) => ({ ...CAPPED, observe: { f }, ...rest });
const STAIRS = { tables: { stairs: { x: [0, 1, 2, 3, 4], values: [0, 1, 2, 3, 4], interpolate: 'step' } } };
const LOOPED = {
  indices: { i: '1..30', j: '1..30' },
  initial: { 'X[i]': 1000 },
  equations: ['dX[i] = dW[i]'],
  define: { 'Q[i]': 'min(X[i], 41*ceil(t))/41' },
};

/** Models whose observable f has the same known values at t = 1, 2, 3 on every path. */
const TIES = {
  'floor and ceil': [observing('floor(P/41) + ceil(P/41)'), [2, 4, 6]],
  'round, at a half': [observing('round(P/82) + round(-P/82)/8'), [0.875, 0.875, 1.75]],
  'mod of a quotient': [observing('mod(P/41 + 1, 2) + mod(-P/41, 2) + mod(P, 41)'), [1, 1, 1]],
  sign: [observing('sign(P/41 - 2)'), [-1, 0, 1]],
  comparisons: [observing('(P/41 >= 2) + 2*(P/41 <= 2) + 4*(P/41 == 1)'), [6, 3, 1]],
  'products and sums of fractions': [observing('floor(8*(P/328 + P/164) - 1) + ceil(8*(P/328) + 1)'), [4, 8, 12]],
  'a quotient of two states': [observing('P/min(X, 41) == ceil(t)'), [1, 1, 1]],
  'a quotient of the time, which all paths share': [observing('at(41*ceil(t)/41, 1) == min(X, 1)'), [1, 1, 1]],
  'a table': [observing('stairs(P/41) + stairs(4 - P/41)/8', STAIRS), [1.375, 2.25, 3.125]],
  'the domain of a root': [observing('1 + sqrt(P/41 - ceil(t)) + sqrt(ceil(t) - P/41)'), [1, 1, 1]],
  'a drift': [
    observing('Y', { initial: { X: 1000, Y: 0 }, equations: ['dX = dW', 'dY = (floor(P/41) + ceil(P/41))*dt'] }),
    [2, 6, 12],
  ],
  "an event's condition": [
    observing('count(tie)', { events: { tie: { every: 1, when: 'P/41 == ceil(t)' } } }),
    K,
  ],
  'a value that an event stores': [
    observing('floor(Y) + ceil(Y)', {
      initial: { X: 1000, Y: 0 },
      equations: ['dX = dW', 'dY = 0*dt + max(-X, 0)*dW'],
      events: { store: { every: 1, set: { Y: 'P/41' } } },
    }),
    [2, 4, 6],
  ],
  'a value that a functional stores': [observing('at(P/41, 1) == 1'), [1, 1, 1]],
  'a rate that is exactly zero': [
    observing('1 + Y', {
      initial: { X: 1000, Y: 0 },
      equations: ['dX = dW', 'dY = dN - dM'],
      jumps: { N: { rate: '1 - min(X, 41)/41' }, M: { rate: 'min(X, 82)/82 - 1' } },
    }),
    [1, 1, 1],
  ],
  'loops, through a long sum': [
    { ...LOOPED, observe: { f: 'sum(floor(Q[j]) + ceil(Q[j]), j) + (sum(Q[j] - ceil(t), j) == 0)' } },
    [61, 121, 181],
  ],
};

// Noise coefficients, and jumps that replace a value, are simplified before they are compiled. Q is exactly 1, 2 or 3,
// whereas (1/49)*49 and (1/49)*98 are too small in f64, and (1/41)*41 is in f32.
const simplifiedModel = (divisor, [equation, f]) => ({
  initial: { X: 1000, Y: 0 },
  equations: ['dX = dW', `dY = ${equation}`],
  define: { k: 'ceil(t)', Q: `min(X, ${divisor}*k)/${divisor}` },
  ...(equation.includes('dN') && { jumps: { N: { rate: 30 } } }),
  observe: { f },
  time: { end: 3, every: 1 },
});

/** Right sides for dY, each with an observable that is exactly zero at t = 0, 1, 2, 3. */
const SIMPLIFIED_TIES = {
  'floor in a noise coefficient': ['(floor(Q) - k)*dW', 'abs(Y)'],
  'sign in a noise coefficient': ['sign(Q - k)*dW', 'abs(Y)'],
  'a comparison in a noise coefficient': ['if(Q < k, 1, 0)*dW', 'abs(Y)'],
  'the domain of a root in a noise coefficient': ['(sqrt(Q - k) + (Q - k)^0.3)*dW', 'abs(Y)'],
  // The noise term is zero. It is there so that Y is not a count.
  'a jump that replaces a value': ['max(-X, 0)*dW + (floor(Q) - Y)*dN', 'abs(Y - k)'],
  'a value that a jump stores': ['max(-X, 0)*dW + (Q - Y)*dN', 'abs(floor(Y) - k)'],
};

async function expectTieAfterSimplifying(name, divisor, options) {
  const model = sdegpu.parseModel(simplifiedModel(divisor, SIMPLIFIED_TIES[name]));
  const { observables, check } = await sdegpu.simulate(model, { paths: 64, method: 'euler', step: 0.5, ...options });
  expect(observables.f.mean).toEqual([0, 0, 0, 0]);
  return check;
}

test.each(Object.keys(SIMPLIFIED_TIES))('in f64, a tie is decided exactly in %s', (name) =>
  expectTieAfterSimplifying(name, 49, { backend: 'cpu' }),
);

describe.each(Object.keys(ROUGH_DIVISIONS))('with a division that is %s, a tie is decided exactly', (division) => {
  const rough = tampered(withDivision(division));

  test.each(Object.keys(TIES))('in %s', async (name) => {
    const [description, expected] = TIES[name];
    const model = sdegpu.parseModel({ ...description, time: { end: 3, every: 1 } });
    const options = { paths: 64, method: 'euler', step: 0.5, backend: 'gpu', device: rough.device };
    const { observables, check } = await sdegpu.simulate(model, options);
    expect(rough.count).toBeGreaterThan(0);
    expect(check.passed).toBe(true);
    expected.forEach((value, k) => expect(observables.f.mean[k + 1]).toBeCloseTo(value, 5));
  });

  test.each(Object.keys(SIMPLIFIED_TIES))('in %s', async (name) => {
    const check = await expectTieAfterSimplifying(name, 41, { backend: 'gpu', device: rough.device });
    expect(check.passed).toBe(true);
  });
});
