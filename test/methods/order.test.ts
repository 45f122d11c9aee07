/** Checks that every method converges at the strong and weak orders that it declares, neither lower nor higher. */
import { describe, expect, test } from 'vitest';
import { compileToJavaScript } from '../../src/backends/reference/compile.js';
import { Input } from '../../src/backends/reference/stages.js';
import { samplePaths } from '../../src/backends/reference/tasks.js';
import { PathIntegrator } from '../../src/backends/reference/integrator.js';
import { WAVE_FREQUENCY } from '../../src/methods/levy-area.js';
import { chooseMethod, METHODS } from '../../src/methods/methods.js';
import { state, time } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import { derivative } from '../../src/symbolic/derivative.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import { topologicalOrder } from '../../src/symbolic/node.js';
import { finalValues, instanceOf, jobFor, onCpu, sde } from '../support/models.js';
import * as s from '../support/statistics.js';

/** Returns the final values of `count` paths for each depth, with 2^depth steps. All depths use the same noise. */
const finalValuesByDepth = (model, method, depths, count) =>
  depths.map((depth) => {
    const job = jobFor(model, { method, depth });
    return finalValues(job, samplePaths(job, { first: 0, count }));
  });

const differences = (values, reference) => values.map((value, i) => value - reference[i]);

/** Itô models with no symmetry that would let a method do better than its order. */
const itoModel = (noiseOfX, noiseOfY) =>
  sde({ X: 0.5, Y: -0.3 }, [`dX = (sin(Y + t) - X)*dt + ${noiseOfX}`, `dY = cos(2*X + Y)*dt + ${noiseOfY}`], {
    observe: { mixed: 'X + Y + sin(X - 2*Y)' },
  });
const MODELS = {
  additive: itoModel('0.5*dW1', '0.3*dW1 + 0.4*dW2'),
  commuting: itoModel('(0.6 + 0.5*sin(X))*dW1', '0.7*cos(Y + 1)*dW2'),
  general: itoModel('(0.6 + 0.5*sin(2*Y))*dW1', '0.7*cos(X + 1)*dW2'),
};
// Without jumps, `qej` is `qe`, and with noise in every state, `taylor-rk4` is `taylor`. These models have no linear
// block for `multirate`, which has tests of its own.
const SCHEMES = METHODS.filter(({ name }) => !['qej', 'taylor-rk4', 'multirate'].includes(name));
const DECLARED_ORDERS = SCHEMES.flatMap(({ name, orders }) =>
  Object.entries(orders).map(([kind, [strong, weak]]) => ({ name, kind, strong, weak })),
);

test.each(SCHEMES)(
  '$name is rejected for exactly the kinds of noise for which it declares no orders',
  ({ name, orders }) => {
    for (const [kind, model] of Object.entries(MODELS)) {
      const choose = () => chooseMethod(instanceOf(model), name);
      if (kind in orders) expect(choose().method.name).toBe(name);
      else expect(choose).toThrow(/does not suit/);
    }
  },
);

describe('strong order', () => {
  const PATHS = 100;
  const referenceValues = Object.fromEntries(
    Object.entries(MODELS).map(([kind, model]) => [kind, finalValuesByDepth(model, 'slowrk', [12], PATHS)[0]]),
  );

  // Strong orders are multiples of 0.5, so a tolerance of 0.25 tells them apart.
  test.each(DECLARED_ORDERS)('$name has strong order $strong for $kind noise', ({ name, kind, strong }) => {
    const errors = finalValuesByDepth(MODELS[kind], name, [5, 6, 7, 8, 9], PATHS).map((ends) =>
      s.rms(differences(ends, referenceValues[kind])),
    );
    s.expectNear(s.orderOf(errors), strong, 0.25, 'the order');
  });

  test('sde9 has order 9 without noise', () => {
    const model = sde({ X: 1, Y: 0 }, ['dX = -3*Y*dt', 'dY = 3*X*dt'], {
      observe: { miss: '(X - cos(3*t))^2 + (Y - sin(3*t))^2' },
    });
    expect(s.orderOf(finalValuesByDepth(model, 'sde9', [1, 2, 3], 1).map(([miss]) => Math.sqrt(miss)))).toBeGreaterThan(
      8.75,
    );
  });

  test('sde9 matches an exact pathwise solution to 1e-12 when the vector fields commute', async () => {
    const model = sde({ X: 0, B: 0 }, ['dX = sqrt(1 + X^2)*(0.3*dt + dW)', 'dB = dW'], {
      calculus: 'stratonovich',
      observe: { miss: '(X - sinh(0.3*t + B))/sqrt(1 + X^2)' },
    });
    const { trajectories } = await onCpu.simulatePaths(model, s.range(20), { method: 'sde9', tol: 1e-12 });
    expect(s.rms(trajectories.map(({ observables }) => observables.miss[1]))).toBeLessThan(1e-12);
  });
});

// Sampling noise would hide the weak error, so the error of a single step is computed by quadrature instead. This local
// error is one order higher than the method's weak order.
describe('weak order', () => {
  /**
   * The five-point Gauss-Hermite rule for a standard normal, as pairs of a node and a weight. It is exact to degree 9.
   */
  const HERMITE_RULE = [0, 1, -1, 2, -2].map((k) => {
    const z = Math.sign(k) * Math.sqrt(5 + (Math.abs(k) === 2 ? 1 : -1) * Math.sqrt(10));
    return [z, 4.8 / (z ** 4 - 6 * z * z + 3) ** 2];
  });

  /**
   * Returns the observable's mean at time h, from the first four terms of exp(hL) f, where L is the model's generator.
   */
  function exactMean({ definition: { states, observables, correlations } }, h) {
    const rho = (k, l) => (k === l ? 1 : (correlations[0]?.value ?? 0));
    const partial = (f, i) => derivative(f, state(i));
    const generator = (f) =>
      g.add(
        derivative(f, time),
        ...states.map(({ drift }, i) => g.mul(drift, partial(f, i))),
        ...states.flatMap((a, i) =>
          states.flatMap((b, j) =>
            [...a.diffusion].flatMap(([k, coefficientA]) =>
              [...b.diffusion].map(([l, coefficientB]) =>
                g.mul(0.5, rho(k, l), coefficientA, coefficientB, partial(partial(f, i), j)),
              ),
            ),
          ),
        ),
      );
    const f = observables[0].expression;
    const series = [3, 2, 1].reduce((rest, n) => g.add(f, g.mul(h / n, generator(rest))), f);
    return evaluate(series, (node) => (node === time ? 0 : states[node.value].initial.value));
  }

  /** A two-point Gauss-Legendre rule on each linear piece of the triangular wave in `levy-area.ts`, for |z| < 8. */
  const WAVE_RULE = s.range(2 * 16 * 2 * WAVE_FREQUENCY).map((k) => {
    const z = ((k >> 1) + 0.5 + (k & 1 ? 0.5 : -0.5) / Math.sqrt(3)) / (2 * WAVE_FREQUENCY) - 8;
    return [z, Math.exp(-0.5 * z * z) / Math.sqrt(2 * Math.PI) / (4 * WAVE_FREQUENCY)];
  });

  /** Integrates the observable after one step of length h over the step's increments and areas. */
  function meanAfterStep(job, h) {
    const integrator = new PathIntegrator(job);
    const { slots, proposed, observed, inputs, noise } = integrator;
    const code = compileToJavaScript(job.program);
    code.start(proposed, slots, inputs, noise);
    inputs[Input.length] = h;
    code.prepare(inputs);
    const valueAt = (normals) => {
      noise.increments.set(normals.slice(0, 2).map((z) => z * Math.sqrt(h)));
      noise.areas.set(normals.slice(2).map((z) => z * Math.sqrt(h / 12)));
      code.step(slots, proposed, inputs, noise);
      code.observe(proposed, observed, inputs, noise);
      return observed[0];
    };
    const mean = ([rule, ...rest], normals) =>
      rule ? rule.reduce((sum, [z, weight]) => sum + weight * mean(rest, [...normals, z]), 0) : valueAt(normals);
    const hasWave = topologicalOrder(job.program.step.next).some(({ op }) => op === 'floor');
    return mean(
      [HERMITE_RULE, hasWave ? WAVE_RULE : HERMITE_RULE, ...(code.usesAreas ? [HERMITE_RULE, HERMITE_RULE] : [])],
      [],
    );
  }

  const weakOrder = (model, method) => {
    const job = jobFor(model, { method });
    return s.orderOf([2 ** -11, 2 ** -12].map((h) => meanAfterStep(job, h) - exactMean(job.instance, h))) - 1;
  };

  const correlated = (initial, equations, mixed) =>
    sde(initial, equations, { correlation: [['W1', 'W2', -0.6]], observe: { mixed } });
  const SPANNED = correlated(
    { S: 1.2, V: 0.5 },
    ['dS = sin(V + t)*S*dt + sqrt(V)*exp(t)*S*dW1', 'dV = (S - V)*dt + 0.8*sqrt(V*S)*dW2'],
    'S*V + sin(S - 2*V)',
  );
  const DEGENERATE = correlated(
    { X: 0.5, Y: -0.3, Z: 0 },
    ['dX = cos(Z)*dt + dW1', 'dY = (1 + t*X)*dW2', 'dZ = X*dW2 - Y*dW1'],
    'Z^2 + sin(X - 2*Y + Z)',
  );

  test.each([
    ['noises that span the states', SPANNED],
    ['a commutator outside the span of the noises', DEGENERATE],
  ])('taylor has weak order 2 for %s, where slowrk has order 1', (_, model) => {
    s.expectNear(weakOrder(model, 'taylor'), 2, 0.1, 'the order');
    s.expectNear(weakOrder(model, 'slowrk'), 1, 0.1, 'the order');
  });

  test('taylor keeps the Lévy area where a noise coefficient is a power that passes through zero', () => {
    const model = sde({ X: 0, Y: 0 }, ['dX = dW1', 'dY = X^p*dW2'], { parameters: { p: 1 }, observe: { y: 'Y^2' } });
    // The mean square of the integral of W1 dW2 over a time h is h^2/2.
    s.expectNear(meanAfterStep(jobFor(model, { method: 'taylor' }), 1), 0.5, 1e-3, 'the mean square');
  });

  test.each(DECLARED_ORDERS)('$name has weak order $weak for $kind noise', ({ name, kind, weak }) => {
    s.expectNear(weakOrder(MODELS[kind], name), weak, 0.1, 'the order');
  });
});

describe('adaptive steps with noises that do not commute', () => {
  // With adaptive Euler steps, the mean of this Itô integral would be biased at every tolerance.
  const model = sde({ B: 0, X: 0 }, ['dB = dW1', 'dX = B*dW2'], { observe: { X: 'X', B: 'B' } });

  test('spark converges to the same limit as fixed steps, path by path', () => {
    const [limit] = finalValuesByDepth(model, 'euler', [13], 64);
    const errors = [0.3, 0.03, 0.003].map((tol) => {
      const job = jobFor(model, { method: 'spark', tol });
      return s.rms(differences(finalValues(job, samplePaths(job, { first: 0, count: 64 })), limit));
    });
    expect(errors[1]).toBeLessThan(errors[0] / 2);
    expect(errors[2]).toBeLessThan(errors[1] / 2);
  });

  test('slowrk, whose error estimate ignores the Lévy area, converges despite rejections as the root intervals shrink', () => {
    const withRejections = sde({ B: 0, X: 0, Z: 0 }, ['dB = dW1', 'dX = B*dW2', 'dZ = 2*cos(3*Z)*dW1'], {
      observe: { X: 'X' },
    });
    const [limit] = finalValuesByDepth(withRejections, 'euler', [13], 64);
    const errors = [1, 4, 7].map((depth) => {
      const job = jobFor(withRejections, { method: 'slowrk', depth, tol: 0.3 / 2 ** depth });
      const sample = samplePaths(job, { first: 0, count: 64 });
      expect(sample.halvings).toBeGreaterThan(64);
      return s.rms(differences(finalValues(job, sample), limit));
    });
    expect(errors[1]).toBeLessThan(errors[0] / 1.5);
    expect(errors[2]).toBeLessThan(errors[1] / 1.5);
  });

  test('spark has the right moments', async () => {
    const { observables, steps } = await onCpu.ensemble(model, { method: 'spark', tol: 1e-2, step: 1, paths: 10_000 });
    expect(steps.most).toBeGreaterThan(2 * steps.fewest);
    s.expectMean(observables.X, 0);
    s.expectVariance(observables.X, 0.5);
    s.expectVariance(observables.B, 1);
  });
});
