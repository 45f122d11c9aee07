// Checks everything that variance reduction is offered in the generated models, whether or not a run would choose it.
import { expect, test } from 'vitest';
import { parseModel } from '../../src/hosts/node/index.js';
import { describeValues } from '../../src/plan/mean-forecast.js';
import { runReductionTrial } from '../../src/plan/variance-reduction.js';
import { cpu, drafted } from '../support/ledgers.js';
import { sized } from '../support/power.js';
import { range } from '../support/statistics.js';
import { generate } from './grammar/generate.js';

/** Some hundred means are compared, and each exceeds this many standard errors with a probability of 6e-7. */
const SIGMAS = 5;
/** Above this kurtosis the standard error of 4,096 values means little, and a run does not use such a control. */
const MAX_KURTOSIS = 256;

test('conditional means and control variates keep their means in the generated models', async () => {
  const compared = { parts: 0, controls: 0 };
  const expectZeroMean = (kind, values, label) => {
    const { mean, spread, tailSize } = describeValues(values);
    if (tailSize ** 2 > MAX_KURTOSIS * spread ** 2) return;
    expect.soft(Math.abs(mean), label).toBeLessThanOrEqual((SIGMAS * spread) / Math.sqrt(values.length) + 1e-12);
    compared[kind]++;
  };
  const count = sized({ quick: 80, full: 500 });
  for (const number of range(count)) {
    const { job } = drafted(parseModel(generate(number)), {});
    const trial = await runReductionTrial(cpu, job, { options: {} });
    for (const { observable, part, controls } of trial?.offers ?? []) {
      const output = trial.lastOutput;
      const drawn = trial.column(output, observable);
      const gaps = trial.conditional(output, observable).map((value, path) => value - drawn[path]);
      // A payoff that no path hits has a positive conditional mean, and is not reduced.
      if (part && describeValues(drawn).spread)
        expectZeroMean('parts', gaps, `model ${number}, observable ${observable}`);
      for (const control of controls)
        expectZeroMean('controls', trial.control(output, control), `model ${number}, ${control.key}`);
    }
  }
  expect(compared.parts).toBeGreaterThan(count / 40);
  expect(compared.controls).toBeGreaterThan(count / 10);
});
