/** Tests whole runs with importance sampling against exact probabilities. */
import { describe, expect, test } from 'vitest';
import { resultTable } from '../../src/report/terminal-tables.js';
import { casesIn } from '../support/cases.js';
import { Phi, phi } from '../support/exact.js';
import { onGpu } from '../support/gpu.js';
import { BACKENDS } from '../support/known.js';
import { failureOf, modelFile, onCpu, sde } from '../support/models.js';
import { isFullPower, sized } from '../support/power.js';
import { expectMean, expectNear, expectStandardNormal, range, SIGMAS } from '../support/statistics.js';

const TO_ERROR = { error: '3%' };
const brownian = (observe, rest = {}) => sde({ X: 0 }, 'dX = dW', { observe, ...rest });
const twoBrownians = (observe) => sde({ X: 0, Y: 0 }, ['dX = dW1', 'dY = dW2'], { observe });
const RARE_CASES = casesIn('test/cases/rare');
const caseModel = (name) => modelFile(`test/cases/rare/${name}.yaml`);

/** Checks that a run steered its paths, had no warning, and found the mean of `name` with the requested error. */
function expectFound(result, name, truth) {
  const series = result.observables[name];
  expect(result.strategy).toContain('importance sampling towards');
  expect(result.warnings).toEqual([]);
  expect(series.meanError.at(-1)).toBeLessThan(0.035 * truth);
  expectMean(series, truth, Math.abs(series.meanBias.at(-1)));
}

describe('a run to a given error', () => {
  test.each(RARE_CASES.flatMap((entry) => BACKENDS.map((backend) => [entry[0], ...backend, entry[1]])))(
    'finds the event of %s (%s)',
    async (name, backend, library, { expect: [{ observable, value }], mostPaths }) => {
      const result = await library.simulate(caseModel(name), TO_ERROR);
      expectFound(result, observable, value);
      expect(result.paths).toBeLessThanOrEqual(mostPaths);
      expect(result.importance.effectiveHits[observable]).toBeGreaterThan(500);
      if (backend === 'gpu') expect(result.check).toMatchObject({ passed: true, paths: 64 });
    },
  );

  test('states errors that match its misses', async () => {
    const scores = [];
    for (const [name, { expect: expected }] of sized({ quick: RARE_CASES.slice(0, 2), full: RARE_CASES })) {
      for (const seed of range(20)) {
        const { observables } = await onCpu.simulate(caseModel(name), { ...TO_ERROR, seed: seed + 1 });
        const { mean, meanError } = observables[expected[0].observable];
        scores.push((mean.at(-1) - expected[0].value) / meanError.at(-1));
      }
    }
    expectStandardNormal(scores, 'rare events');
  }, 900_000);

  test('finds both routes to an event whose formula shows only one', async () => {
    // The product of two standard normal variables has the density K0(|z|)/π, whose tail gives this probability.
    expectFound(await onCpu.simulate(twoBrownians({ p: 'X*Y > 13' }), TO_ERROR), 'p', 2.3933077e-7);
  });

  test('steers as well at short steps as at those with which it learnt', async () => {
    // The gap to this payoff changes quickly with the time alone. The integral of X has the variance 1/3.
    const model = brownian({ p: 'exp(5*t + 0.2*integral(X)) > exp(5.6)' });
    for (const seed of range(3)) {
      const result = await onCpu.simulate(model, { importance: 'on', paths: 16_384, step: 0.01, seed });
      expectMean(result.observables.p, Phi(-3 * Math.sqrt(3)));
      expect(result.importance.effectiveHits.p).toBeGreaterThan(2000);
    }
  });

  test('finds the escapes at all times from a deep well', async () => {
    const model = sde({ x: -1 }, 'dx = (x - x^3)*dt + sqrt(0.5/30)*dW', {
      events: { escape: { when: 'x >= 0.8', stop: true } },
      time: { end: 20 },
      observe: { p: 'count(escape)' },
    });
    for (const seed of range(sized({ quick: 1, full: 16 }))) {
      const result = await onCpu.simulate(model, { importance: 'on', paths: 16_384, step: 0.02, seed });
      // The value is from finite differences on the backward equation, and is good to 0.1%.
      expectMean(result.observables.p, 2.799e-13, 3e-16);
      expect(result.importance.effectiveHits.p).toBeGreaterThan(2000);
    }
  });

  test('steers towards a payoff however few of the trial paths hit it', async () => {
    // About one path of each trial hits this payoff.
    for (const seed of range(12)) {
      const { paths } = await onCpu.simulate(brownian({ call: 'max(X - 3.6, 0)' }), { ...TO_ERROR, seed });
      expect(paths).toBeLessThan(100_000);
    }
  });

  test('changes the rate and the marks of jumps', async () => {
    const model = sde({ X: 0 }, 'dX = 0.2*dW + J*dN', {
      jumps: { N: { rate: 0.5, marks: { J: 'normal(-0.1, 0.1)' } } },
      observe: { p: 'X < -1.9' },
    });
    let [truth, poisson] = [0, Math.exp(-0.5)];
    for (const jumps of range(40)) {
      truth += poisson * Phi((-1.9 + 0.1 * jumps) / Math.sqrt(0.04 + 0.01 * jumps));
      poisson *= 0.5 / (jumps + 1);
    }
    expectFound(await onCpu.simulate(model, TO_ERROR), 'p', truth);
  });

  test.runIf(isFullPower)(
    'keeps a path in a corridor for a long time',
    async () => {
      const events = { out: { when: 'abs(X) > 1', stop: true } };
      const model = brownian({ p: '1 - count(out)' }, { events, time: { end: 12 } });
      // This is the first term of the eigenfunction expansion. The second is 1e-52 times as large.
      expectFound(await onGpu.simulate(model, TO_ERROR), 'p', (4 / Math.PI) * Math.exp((-12 * Math.PI ** 2) / 8));
    },
    300_000,
  );

  test('finds a mean given a rare condition, and the share of the condition', async () => {
    const { observables } = await onCpu.simulate(brownian({ x: 'X given X > 5' }), TO_ERROR);
    expectMean(observables.x, phi(5) / Phi(-5));
    expect(observables.x.meanError.at(-1)).toBeLessThan(0.01);
    expectNear(observables.x.share.at(-1), Phi(-5), SIGMAS * observables.x.shareError.at(-1));
  });

  test('keeps the statistics of the common observables right', async () => {
    const { observables } = await onCpu.simulate(brownian({ p: 'X > 5', square: 'X^2' }), TO_ERROR);
    expectMean(observables.p, Phi(-5));
    expectMean(observables.square, 1);
  });

  test('does not steer towards a common event, or when told not to', async () => {
    const common = await onCpu.simulate(brownian({ p: 'X > 1' }), TO_ERROR);
    const toldNotTo = await onCpu.simulate(brownian({ p: 'X > 3.7' }), { ...TO_ERROR, importance: 'off' });
    expect([common.importance, toldNotTo.importance]).toEqual([undefined, undefined]);
    expect((await onCpu.simulate(brownian({ p: 'X > 3.7' }), TO_ERROR)).importance).toBeDefined();
  });

  test('does not steer the runs of a prepared model', async () => {
    const model = brownian({ p: 'X > K' }, { parameters: { K: 3.7 } });
    const prepared = await onCpu.prepare(model, { ranges: { K: [3.6, 3.8] }, error: '10%' });
    const { importance, observables, strategy } = await prepared.run({ set: { K: 3.75 } });
    expect(importance).toBeUndefined();
    expect(strategy).not.toContain('importance sampling');
    expectMean(observables.p, Phi(-3.75));
  });

  test('learns one control for an event that is also a condition', async () => {
    const { strategy } = await onCpu.simulate(brownian({ p: 'X > 5', x: 'X given X > 5' }), TO_ERROR);
    expect(strategy).toMatch(/importance sampling towards p, for/);
  });

  describe('with earlier outputs', () => {
    // X is nearly stationary from t = 1.5 on, so the event is about as likely then as at the end.
    const fields = {
      time: { end: 3, every: 0.1 },
      observe: { p: 'X > 3.6' },
      derive: { odds: 'mean(p)/(1 - mean(p))' },
    };
    const model = sde({ X: 0 }, 'dX = -X*dt + dW', fields);

    test('claims no error where too few paths reach the event, and says why', async () => {
      const result = await onCpu.simulate(model, TO_ERROR);
      const { mean, meanError, meanBias } = result.observables.p;
      const claimed = range(31).filter((output) => output && !Number.isNaN(meanError[output]));
      expect(claimed.slice(-2)).toEqual([29, 30]);
      for (const output of claimed) {
        const truth = Phi(-3.6 / Math.sqrt((1 - Math.exp(-2 * result.times[output])) / 2));
        expectNear(mean[output], truth, SIGMAS * meanError[output] + Math.abs(meanBias[output] ?? 0));
      }
      expect(result.derived.odds.error[15]).toBeNaN();
      expect(resultTable(result)).toContain('Importance sampling aims at the last output.');
    });

    test('is not used with --all-outputs, and gives the reason if asked to', async () => {
      const twoOutputs = brownian({ p: 'X > 5' }, { time: { end: 1, every: 0.5 } });
      const options = { error: 1e-4, allOutputs: true };
      expect((await onCpu.simulate(twoOutputs, options)).importance).toBeUndefined();
      const failure = await failureOf(onCpu.simulate(twoOutputs, { ...options, importance: 'on' }));
      expect(failure.message).toMatch(/because it aims at the last output, unlike --all-outputs/);
    });
  });

  test('claims no error for an event that it cannot reach', async () => {
    const { observables, warnings } = await onCpu.simulate(brownian({ p: 'sin(X) > 1.5' }), TO_ERROR);
    expect(observables.p.mean.at(-1)).toBe(0);
    expect(Number.isFinite(observables.p.meanError.at(-1))).toBe(false);
    expect(warnings.join()).toContain('could not reach');
    expect(warnings.join()).not.toContain('Run more paths');
  });
});

describe('--importance on', () => {
  const STEERED = { importance: 'on', paths: 16_384 };

  test.each(BACKENDS)('gives the sensitivity of a rare payoff (%s)', async (_, library) => {
    const model = brownian({ excess: 'max(X - K, 0)' }, { parameters: { K: 5 } });
    const { excess } = (await library.simulate(model, { ...STEERED, sensitivity: ['K'] })).observables;
    const { value, error } = excess.sensitivities.K;
    expectMean(excess, phi(5) - 5 * Phi(-5));
    expect(error.at(-1)).toBeLessThan(0.05 * Phi(-5));
    expectNear(value.at(-1), -Phi(-5), SIGMAS * error.at(-1));
  });

  test.each(BACKENDS)('weights the quantiles (%s)', async (_, library) => {
    const model = brownian({ p: 'X > 5', x: 'X' });
    const { quantiles } = (await library.simulate(model, { ...STEERED, quantiles: [Phi(1)] })).observables.x;
    const [{ value, error }] = Object.values(quantiles);
    expect(error.at(-1)).toBeLessThan(0.05);
    expectNear(value.at(-1), 1, SIGMAS * error.at(-1));
  });

  test('works with antithetic pairs', async () => {
    const { observables } = await onCpu.simulate(brownian({ p: 'X > 5' }), { ...STEERED, antithetic: true });
    expect(observables.p.meanError.at(-1)).toBeLessThan(0.05 * Phi(-5));
    expectMean(observables.p, Phi(-5));
  });

  test('leaves weights that are too small for f32 to the CPU', async () => {
    const model = brownian({ p: 'X > 11' });
    expect((await failureOf(onGpu.simulate(model, STEERED))).message).toContain('too small for the range of f32');
    const { p } = (await onCpu.simulate(model, STEERED)).observables;
    expect(p.meanError.at(-1)).toBeLessThan(0.1 * 1.9106596e-28);
    expectMean(p, 1.9106596e-28);
  });

  test.each([
    [{ control: ['x=0'] }, 'equal weight'],
    [{ spectrum: ['x'], every: 1 / 16 }, 'equal weight'],
    [{ varianceReduction: 'on' }, 'known means'],
  ])('is refused with %j', async (options, reason) => {
    const { message } = await failureOf(onCpu.simulate(brownian({ p: 'X > 5', x: 'X' }), { ...STEERED, ...options }));
    expect(message).toContain('--importance on cannot be used');
    expect(message).toContain(reason);
  });
});
