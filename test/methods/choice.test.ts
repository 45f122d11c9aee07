// The choice of a method from a model's structure, and the refusal of methods that would solve a model wrongly.
import { expect, test } from 'vitest';
import { hostServices } from '../../src/backends/host-services.js';
import { shortlistMethods } from '../../src/plan/method-choice.js';
import { InputError } from '../../src/util/errors.js';
import { chooseMethod } from '../../src/methods/methods.js';
import { bundled, instanceOf, modelFile, sde } from '../support/models.js';

const choose = (model, name = 'auto') => chooseMethod(instanceOf(model), name, false);
const NON_COMMUTING = sde({ B: 0, X: 0 }, ['dB = dW1', 'dX = B*dW2']);
const withNoise = (noise, rest?) => sde({ X: 0 }, `dX = (${noise})*dW`, rest);

test.each([
  ['additive noise', sde({ X: 0 }, 'dX = -X*dt + dW'), true, /additive/],
  ['a lognormal price', bundled('black-scholes'), true, /logarithms/],
  ['no noise', sde({ X: 1 }, 'dX = -X^3*dt'), true, /no Wiener noise/],
  ['one noise', sde({ X: 0 }, 'dX = sqrt(1 + X^2)*dW'), true, /one noise/],
  ['noises that do not commute', NON_COMMUTING, true, /do not commute/],
  ["a variance that meets Feller's condition", bundled('cir'), true, /do not commute/],
  ['a noise that switches in time', withNoise('if(t > 0.5, 2, 1)'), true, /one noise/],
  ['a variance that touches zero', modelFile('test/cases/hard-zero-variance.yaml'), false, /V can reach a bound/],
  ['a noise coefficient that is discontinuous in the state', withNoise('if(X > 0, 2, 1)'), false, /jumps with a state/],
])(
  'without a pilot, auto picks a suitable method for %s, and gives the reason',
  (_, model, isAdaptive, expectedReason) => {
    const { method, reason } = choose(model);
    expect([method.adaptive, method.form]).toEqual([isAdaptive, isAdaptive ? 'stratonovich' : 'ito']);
    expect(reason).toMatch(expectedReason);
    expect(choose(model, method.name).method).toBe(method);
  },
);

test('milstein names the noises that do not commute', () => {
  const name = 'milstein';
  expect(() => choose(NON_COMMUTING, name)).toThrow(
    /W1 and W2 do not commute in the equation of X.*Use --method taylor/,
  );
  const diagonal = sde({ X: 0, Y: 0 }, ['dX = cos(X)*dW1', 'dY = cos(Y)*dW2']);
  expect(choose(diagonal, name).method.name).toBe(name);
});

test.each(['spark', 'sde9', 'slowrk', 'shark', 'milstein'])(
  '%s refuses a discontinuous Itô noise coefficient',
  (name) => {
    for (const noise of ['if(X > 0, 2, 1)', '2 + sign(X)', '1 + floor(X)^2', '1 + (X > 1)']) {
      expect(() => choose(withNoise(noise), name)).toThrow(/wrong limit/);
    }
  },
);

test.each(['euler', 'qe'])('%s refuses a discontinuous Stratonovich noise coefficient', (name) => {
  expect(() => choose(withNoise('2 + sign(X)', { calculus: 'stratonovich' }), name)).toThrow(/wrong limit/);
});

test('shark refuses noise that is not additive, and an unknown method is refused', () => {
  expect(() => choose(NON_COMMUTING, 'shark')).toThrow(InputError);
  expect(() => choose(NON_COMMUTING, 'heun')).toThrow(/no method "heun".*spark/);
});

test('gillespie accepts a rate with tanh(t), which is finite, but not one with tan(t)', () => {
  const withRate = (rate) => sde({ X: 0 }, 'dX = dN', { jumps: { N: { rate } } });
  expect(choose(withRate('1 + tanh(t)'), 'gillespie').method.name).toBe('gillespie');
  expect(() => choose(withRate('1 + tan(t)'), 'gillespie')).toThrow(/may be infinite/);
});

const DUFFING = ['dx = v*dt', 'dv = (-0.05*v - x - 0.2*x^3)*dt + 0.2*dW'];
const LONG_SPAN = { time: { end: 300 } };
const fastFactor = (name, rate) => `d${name} = -${rate}*${name}*dt + sqrt(2*${rate})*dW2`;

test.each([
  [
    'an oscillator with a fast follower',
    sde({ x: 1, v: 0, z: 0 }, [...DUFFING, 'dz = 1e4*(x - z)*dt'], LONG_SPAN),
    'stiff',
  ],
  ['one fast factor in a drift', sde({ X: 0, Y: 0 }, ['dX = Y^2*dt + dW1', fastFactor('Y', 1e4)]), 'stiff'],
  ['a fast factor in a noise', sde({ X: 0, Y: 0 }, ['dX = exp(Y/2)*dW1', fastFactor('Y', 1e4)]), 'multirate'],
  ['fast factors with distant rates', sde({ A: 0, B: 0 }, [fastFactor('A', 1e4), fastFactor('B', 1e7)]), 'multirate'],
  ['superlinear noise beside a bound that is reached', sde({ V: 1 }, 'dV = (sqrt(V) + V^2)*dW'), 'spark'],
])('before the pilot, auto starts %s with the right method', (_, model, name) => {
  expect(shortlistMethods(hostServices, instanceOf(model), { method: 'auto' }).method.name).toBe(name);
});

test('a lightly damped oscillator is not stiff, although an explicit method rejects long steps', () => {
  const instance = instanceOf(sde({ x: 1, v: 0 }, DUFFING, LONG_SPAN));
  const { method, otherCandidates } = shortlistMethods(hostServices, instance, { method: 'auto' });
  expect([method.name, ...otherCandidates]).not.toContain('stiff');
});
