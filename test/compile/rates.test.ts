// Tests jump rates that vary within a step: with the time, with a phase, or because of an earlier jump.
import { describe, expect, test } from 'vitest';
import { integrate } from '../support/exact.js';
import { BACKENDS, expectKnown, known, testKnown, testMethods } from '../support/known.js';
import { onCpu } from '../support/models.js';

const { PI, exp, sin, sqrt } = Math;
const rate = (text) => ({ jumps: { N: { rate: text } } });
/** P is a phase with the period 1, and X counts the jumps. */
const PHASE = [{ P: 0, X: 0 }, ['dP = 2*pi*dt', 'dX = dN']] as const;
/** The integral of the steep rate below over one period. */
const PULSE = integrate((p) => 20 * exp((sin(2 * PI * p) - 1) / 0.02), 0, 1);

describe('the planned step resolves', () => {
  testKnown({
    'a rate periodic in time': known({ X: 0 }, 'dX = dN', 16, { X: 16 }, rate('1 + cos(2*pi*t)')),
    'a rate periodic in a phase': known(...PHASE, 32, { X: 32 }, rate('1 + 0.5*cos(P)')),
    'a steep rate that depends on a phase': known(...PHASE, 16, { X: 16 * PULSE }, rate('20*exp((sin(P) - 1)/0.02)')),
    'a rate that a phase switches on briefly': known(
      ...PHASE,
      8,
      { X: (80 * Math.acos(0.99)) / PI },
      rate('10*(sin(P) > 0.99)'),
    ),
    'a short pulse on top of a rising rate': known(
      ...PHASE,
      1,
      { X: PI + sqrt(PI) / PI },
      rate('P + 100*exp(-((P - 2.1)/0.02)^2)'),
    ),
    'a periodic rate times a variance that can reach zero': known(
      { P: 0, V: 0.04, X: 0 },
      ['dP = 2*pi*dt', 'dV = (0.04 - V)*dt + 0.5*sqrt(V)*dW', 'dX = dN'],
      32,
      { X: 32 },
      rate('25*V*(1 + cos(P))'),
    ),
    'an integral of a phase': known({ P: 0, B: 0 }, ['dP = 2*pi*dt', 'dB = dW'], 32, { 'B + integral(cos(P)^2)': 16 }),
    'a diffusion that depends on a phase': known({ P: 0, X: 0 }, ['dP = 2*pi*dt', 'dX = cos(P)*dW'], 32, { 'X^2': 16 }),
  });
});

testMethods(
  'a rate is integrated to the tolerance within one long step',
  known({ X: 0 }, 'dX = dN', 1, { X: 0.01 * (exp(5) - 1) }, rate('0.05*exp(5*t)')),
  { step: 1, tol: 1e-3 },
  ['spark', 'shark', 'slowrk', 'sde9'],
);

test.each(BACKENDS)('a switch after the last stage is found (%s)', async (_, library) => {
  const late = known({ P: 0, X: 0 }, ['dP = dt', 'dX = 10*(P > 0.9)*dt + dW'], 1, { X: 1 });
  await expectKnown(library, late, { step: 1, tol: 0.1 });
});

describe('a jump that changes a rate', () => {
  const twoRates = (first, second) => ({ jumps: { N: { rate: first }, M: { rate: second } } });
  const TWO_COUNTERS = [{ A: 0, B: 0 }, ['dA = dN', 'dB = dM']] as const;
  testKnown(
    {
      ...Object.fromEntries(
        ['1e6', '1e9', '1e12'].map((huge) => [
          `happens only once at a rate of ${huge}`,
          known({ X: 0 }, 'dX = dN', 50, { X: 1, 'X > 1': 0 }, rate(`${huge}*(t >= 25)*(X < 1)`)),
        ]),
      ),
      'stops at extinction': known({ X: 5 }, 'dX = -dN', 50, { X: 0 }, rate('1e12*X')),
      'can switch off a competing process': known(
        ...TWO_COUNTERS,
        50,
        { A: 0.25, 'A + B': 1 },
        twoRates('1e12*(A + B < 1)', '3e12*(A + B < 1)'),
      ),
      'can trigger another process': known(
        ...TWO_COUNTERS,
        2,
        { A: 1 - exp(-2), 'A - B': 0 },
        twoRates('A < 1', '1e12*(B < A)'),
      ),
    },
    500,
  );

  testMethods(
    'changes it for the rest of the step',
    known({ X: 0 }, 'dX = dN', 1, { 'integral(X)': 0.99 }, rate('100*(X < 1)')),
    { step: 1 },
    ['shark', 'qe', 'euler'],
  );

  test('has an exact time if the rate was constant before it', async () => {
    const { model } = known({ X: 0 }, 'dX = dN', 1, { 'integral(X)': 0 }, rate('5*(X < 1)'));
    const [coarse, fine] = await Promise.all(
      [1, 0.013].map((step) => onCpu.simulatePaths(model, [0], { step, seed: 1 })),
    );
    expect(coarse.trajectories[0].observables.o0[1]).toBeCloseTo(fine.trajectories[0].observables.o0[1], 10);
  });
});
