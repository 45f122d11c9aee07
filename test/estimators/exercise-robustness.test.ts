/** Tests that exercise rules are good for collinear variables, and what a run says about a rule and about its dates. */
import { describe, expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { exerciseRulesOf, flattenDateRule, type Region } from '../../src/compile/exercise/rule.js';
import { checkRule } from '../../src/estimators/exercise/check-rule.js';
import { coincidingEventNotices } from '../../src/estimators/exercise/coinciding-events.js';
import { fitRegion } from '../../src/estimators/exercise/fit-region.js';
import { learnRule } from '../../src/estimators/exercise/learn-rule.js';
import { FIRST_PATH, RuleSampler } from '../../src/estimators/exercise/rule-sampler.js';
import { dot, total } from '../../src/util/numbers.js';
import { instanceOf, jobFor, onCpu, sde } from '../support/models.js';
import { expectMean, expectNear, range, SIGMAS } from '../support/statistics.js';

const cpu = cpuBackend('CPU');

function samplerFor(model, spec) {
  const job = jobFor(model, { method: 'taylor', ...spec });
  return new RuleSampler({ cpu, backend: cpu }, job, exerciseRulesOf(job.instance)[0], FIRST_PATH.learning);
}

describe('the regression', () => {
  test('gives no weight to a combination of variables that hardly varies in the sample', () => {
    // The variables are x and x + u/100, the target is 2x + u/50, and its noise is large enough to explain the u/50.
    const powers = [
      [0, 0],
      [1, 0],
      [0, 1],
    ];
    const points = [-1, 1].flatMap((x) => [-1, 1].map((u) => ({ f: [1, x, x + u / 100], y: 2 * x + u / 50 })));
    const repeats = 1000;
    const sum = (term): number => repeats * total(points.map(term));
    const equations = {
      gram: range(3).map((i) => range(3).map((k) => sum(({ f }) => f[i] * f[k]))),
      rightHandSides: [range(3).map((i) => sum(({ f, y }) => f[i] * y))],
      squaredResiduals: sum(({ y }) => y * y + 4),
    };
    const guess: Region = { centres: [0, 0], scales: [1, 1], premium: [0, 0, 0], holdings: [] };
    const { premium } = fitRegion({ powers, noises: [], hedged: 1 }, guess, equations, 1);
    expectNear(dot(premium, [1, 1, 1]), 2, 0.01, 'the fit along the sample');
    // Least squares gives the coefficients 0 and 2.
    expectNear(dot(premium, [1, 1, -1]), 0, 0.4, 'the fit across the sample');
  });

  test('learns a rule for the true paths, although one step ties an integral to its integrand', async () => {
    // The holder takes 10 + I at t = 1 or 10 + X/2 at t = 2. Given X, I - X/2 is normal with the variance 1/12.
    const model = sde({ X: 0 }, 'dX = dW', {
      time: { end: 2 },
      observe: { right: 'exercise(10 + if(t < 1.5, integral(X), X/2), 1)' },
    });
    const sampler = samplerFor(model, { step: 1 });
    const blocks = { [sampler.rule.name]: (await learnRule(sampler, 1e4)).flatMap(flattenDateRule) };
    const [{ value, error }] = await samplerFor(model, { step: 1 / 32, seed: 2, blocks }).meanGains([], 1, 8192);
    expectNear(value, 10 + Math.sqrt(1 / 12 / (2 * Math.PI)), SIGMAS * error);
  });
});

describe('the check of a rule', () => {
  const lossIn = ([warning]: string[]): number[] => /at least ([\d.]+)% ± ([\d.]+)%/.exec(warning).slice(1).map(Number);

  test('warns of a value of waiting that no polynomial follows, and says how much is lost', async () => {
    const model = sde({ X: 0, Y: 'uniform(0, 1)' }, ['dX = dW', 'dY = 0*dt'], {
      observe: { right: 'exercise(if(t < 0.75, 1, 1 + sin(40*pi*Y)/2 + X/100), [0.5, 1])' },
    });
    const { warnings, observables } = await onCpu.simulate(model, { paths: 8192 });
    expect(warnings).toEqual([expect.stringMatching(/rule that was learnt for the exercise\(\) in "right" is poor/)]);
    const [loss, error] = lossIn(warnings);
    const truePrice = 1 + 1 / (2 * Math.PI);
    expectNear(loss, 100 * (1 - observables.right.mean[1] / truePrice), SIGMAS * error, 'the loss in per cent');
  });

  test.each([
    ['early', 0.2, -1],
    ['late', -0.2, 1],
  ])('finds exercise that is too %s among more dates than it checks', async (_, growth, premium) => {
    // The payoff is best at one end of its 20 dates, and the rule takes it at the other.
    const model = sde({ X: 10 }, 'dX = dW', { observe: { right: `exercise(exp(${growth}*t)*X, 0.05)` } });
    const sampler = samplerFor(model, {});
    const { knots, lastDateRule } = sampler.rule;
    const regions = lastDateRule.regions.map((region) => ({ ...region, premium: region.premium.map(() => 0) }));
    for (const region of regions) region.premium[0] = premium;
    const rules = knots.map((t) => (t < 1 ? { ...lastDateRule, regions } : lastDateRule));
    const [loss, error] = lossIn(await checkRule(sampler.continueOnCpu(rules.flatMap(flattenDateRule)), rules, 1e5));
    const trueLoss = 100 * (1 - Math.exp(-0.2 * 0.95));
    // The check gives a lower bound.
    expect(loss).toBeLessThan(trueLoss + SIGMAS * error);
    expect(loss).toBeGreaterThan(trueLoss / 2);
  });
});

describe('an event on an exercise date', () => {
  const modelWith = (event, payoff = 'max(X, 0)', dates = '[0.5, 1]') =>
    sde({ X: 1, Y: 0 }, ['dX = 0*dt', 'dY = dW'], {
      events: { dividend: event },
      observe: { right: `exercise(${payoff}, ${dates})` },
    });
  const drop = { set: { X: 'X - 0.25' } };

  test.each([
    ['has that date', modelWith({ at: [0.5], ...drop }), /exercise date 0.5\. /],
    ['has several of the dates', modelWith({ every: 0.1, ...drop }), /0.5 and 1 later date\./],
    ['tests the time', modelWith({ when: 't >= 0.5', ...drop }), /exercise date 0.5\. /],
    ['is counted in the payoff', modelWith({ at: [0.5] }, '2 - count(dividend)'), /exercise date 0.5\. /],
    ['changes a fixing', modelWith({ at: [0.5], ...drop }, 'average(X, 0.5)'), /exercise date 0.5\. /],
    ['is at the start', modelWith({ at: [0], ...drop }, 'X', '[0, 1]'), /move the event's date slightly later/],
  ])('gets a notice if it %s', (_, model, notice) => {
    expect(coincidingEventNotices(instanceOf(model))).toEqual([expect.stringMatching(notice)]);
  });

  test.each([
    ['is on another date', modelWith({ at: [0.4], ...drop })],
    ['sets another state', modelWith({ at: [0.5], set: { Y: 0 } })],
    ['only changes the slope of an integral', modelWith({ at: [0.5], ...drop }, 'integral(X)')],
  ])('gets no notice if it %s', (_, model) => {
    expect(coincidingEventNotices(instanceOf(model))).toEqual([]);
  });

  test.each([{ at: [0.5] }, { when: 't >= 0.5' }])('comes first, unless the advice is taken: %o', async (timing) => {
    const run = async (dates) => {
      const notices = [];
      const options = { paths: 100, onNotice: (text) => notices.push(text) };
      const { right } = (await onCpu.simulate(modelWith({ ...timing, ...drop }, 'X', dates), options)).observables;
      return { right, notices };
    };
    const coinciding = await run('[0.5, 1]');
    expectMean(coinciding.right, 0.75, 1e-12);
    const [, earlier] = /The event comes first.* such as ([\d.]+)\.$/.exec(coinciding.notices[0]);
    const advised = await run(`[${earlier}, 0.75]`);
    expectMean(advised.right, 1, 1e-12);
    expect(advised.notices).toEqual([]);
  });
});
