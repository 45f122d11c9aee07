/** Tests which variance reductions a model's structure offers, and that they keep the means at any step. */
import { describe, expect, test } from 'vitest';
import { varyJob } from '../../src/compile/job.js';
import { controlKeysOf } from '../../src/compile/variance-reduction/reduction.js';
import { findOffers, reducedMeanOf } from '../../src/plan/reduction-offers.js';
import { cpu } from '../support/ledgers.js';
import { bundled, finalValues, jobFor, sde } from '../support/models.js';
import { expectNear, mean, SIGMAS, standardError } from '../support/statistics.js';
import { heston, HESTON_SPELLINGS, PRICE, VARIANCE } from '../support/stochastic-volatility.js';

/** Returns what the last observable of a model is offered. */
function offerOf(model) {
  const { system, instance } = jobFor(model, { method: 'qe' });
  const offer = findOffers(system, true).find(
    ({ observable }) => observable === instance.definition.observables.length - 1,
  );
  const namesOf = (controls = []) => [...new Set(controls.map(({ name }) => name))];
  return { system, part: offer?.part, controlled: namesOf(offer?.controls) };
}

const withPayoff = (payoff) => heston(undefined, { observe: { payoff } });

describe('Gaussian parts', () => {
  test.each(Object.keys(HESTON_SPELLINGS))('Heston’s model with %s leaves 1 − ρ² of the price’s variance', (name) => {
    const { system, part } = offerOf(HESTON_SPELLINGS[name]);
    const meanRate = (rate) => mean(system.sampler.sample(rate));
    expectNear(meanRate(part.varianceRate) / meanRate(system.components[0].variance), 0.51, 1e-12);
  });

  test.each([
    ['the price drives its own volatility', heston(['dS = sqrt(V)*S^0.5*dW1', VARIANCE])],
    ['the price drives the variance', heston([PRICE, `${VARIANCE} + 0.001*log(S)*dt`])],
    ['the payoff reads the history of the price', withPayoff('max(S - 100, 0)*(lowest(S) > 80)')],
    ['the payoff has no closed form', withPayoff('sin(S)')],
    ['an event watches the price', heston(undefined, { events: { out: { when: 'S < 80', stop: true } } })],
    [
      'an event takes a fixed sum from the price',
      heston(undefined, { events: { d: { at: [0.5], set: { S: 'S - 2' } } } }),
    ],
    ['the price sets a jump rate', heston([PRICE, `${VARIANCE} + 0.01*dN`], { jumps: { N: { rate: 'S/100' } } })],
    ['the variance uses all of the noise', heston(undefined, { correlation: [['W1', 'W2', -1]] })],
  ])('there is none if %s', (_, model) => {
    expect(offerOf(model).part).toBeUndefined();
  });
});

describe('control variates', () => {
  const lognormalVolatility = sde({ S: 1, A: 0.3 }, ['dS = A*S*dW1', 'dA = A*dW2'], {
    correlation: [['W1', 'W2', 0.5]],
    observe: { S: 'S' },
  });

  test.each([
    ['Heston’s model', heston(), ['S', 'V']],
    ['Bates’s model', bundled('bates'), ['S', 'V', 'N']],
    ['a strict local martingale', sde({ S: 1 }, 'dS = S^2*dW'), []],
    ['a price with a lognormal volatility, which can lose mean', lognormalVolatility, ['A']],
    ['a state that a superlinear state drives', sde({ Y: 1, X: 0 }, ['dY = Y^2*dW1', 'dX = Y*dW2']), []],
    ['a path that can stop', heston(undefined, { events: { out: { when: 'S < 80', stop: true } } }), []],
  ])('only proved means are offered in %s', (_, model, names) => {
    expect(offerOf(model).controlled).toEqual(names);
  });
});

/** Runs a model with and without all that it is offered, and returns the values of each at the end. */
async function trialOf(model, spec) {
  const job = jobFor(model, { step: 0.25, ...spec });
  const means = findOffers(job.system, true).map(reducedMeanOf);
  const trial = varyJob(job, { reduction: { means, slopeTimes: [], isTrial: true } });
  const paths = { first: 0, count: 20_000 };
  const [plain, reduced] = [await cpu.values(job, paths), await cpu.values(trial, paths)];
  const last = job.channels - 1;
  return {
    plain: finalValues(job, plain, last),
    drawn: finalValues(trial, reduced, last),
    conditional: finalValues(trial, reduced, job.channels + last),
    controls: controlKeysOf(means).map((key, i) => [key, finalValues(trial, reduced, 2 * job.channels + i)]),
  };
}

const GAUSSIAN_VOLATILITY = sde({ S: 100, A: 0.2 }, ['dS = (0.2 + 0.1*tanh(A))*S*dW1', 'dA = -A*dt + dW2'], {
  correlation: [['W1', 'W2', -0.5]],
  observe: { put: 'max(100 - S, 0)' },
});
const MEAN_REVERTING = sde({ X: 1, V: 0.04 }, ['dX = -2*X*dt + sqrt(V)*dW1 + J*dN', VARIANCE], {
  correlation: [['W1', 'W2', 0.4]],
  jumps: { N: { rate: 2, marks: { J: 'normal(0.1, 0.2)' } } },
  observe: { digital: 'X > 0.3' },
});

const TRIALS = [
  ...Object.entries(HESTON_SPELLINGS).map(([name, model]) => [`Heston’s model with ${name}`, 'qe', model]),
  ['Bates’s model', 'qej', bundled('bates')],
  ['a basket', 'spark', bundled('basket')],
  ['a mean-reverting state with jumps', 'qej', MEAN_REVERTING],
  ['a proportional dividend', 'qe', heston(undefined, { events: { d: { at: [0.5], set: { S: '0.9*S' } } } })],
  ...['spark', 'taylor', 'sde9', 'qe'].map((method) => ['a Gaussian volatility', method, GAUSSIAN_VOLATILITY]),
];

test.each(TRIALS)('%s under %s keeps its paths and its means, at long steps', async (_, method, model) => {
  // This tolerance makes the adaptive methods halve some steps, depending on their noise.
  const { plain, drawn, conditional, controls } = await trialOf(model, { method, tol: 0.003 });
  expectNear(Math.max(...drawn.map((value, i) => Math.abs(value - plain[i]))), 0, 1e-9, 'the change of a drawn value');

  const gaps = conditional.map((value, i) => value - drawn[i]);
  expectNear(mean(gaps), 0, SIGMAS * standardError(gaps), 'the change of the mean');
  expect(standardError(conditional)).toBeLessThan(0.97 * standardError(drawn));

  expect(controls.length).toBeGreaterThan(1);
  for (const [key, values] of controls) expectNear(mean(values), 0, SIGMAS * standardError(values), key);
});
