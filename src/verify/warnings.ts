/** The reasons, visible in a result's own numbers, not to take its standard errors as the whole error. */
import { type Job, longestRootInterval } from '../compile/job.js';
import type { Ensemble } from '../plan/plan.js';
import { SIGNIFICANT_ERRORS } from '../statistics/differences.js';
import type { Estimates, Quantity } from '../statistics/statistic.js';
import { describeQuantity } from '../statistics/registry.js';
import { payoffSingularity } from '../system/payoffs.js';
import { biasTableIndex, type Bias, biasBound } from './bias.js';

/** With a variance this uncertain, a handful of paths make up most of it. */
const HEAVY_TAIL = 0.35;

/** A bias that is not worth a warning. A sensitivity is a small difference of f32 numbers, so its floor is wider. */
function floorOf({ job, statistics }: Ensemble, quantity: Quantity, output: number, known?: Bias): number {
  const [row, cell] = biasTableIndex(statistics, job, { quantity, output });
  const isObservable = quantity.influence.channels[0] < job.instance.definition.observables.length;
  return (known?.floors[row]?.[cell] ?? 0) * (isObservable ? 2 : 100);
}

export function biasWarning(ensemble: Ensemble, estimates: Estimates, known: Bias): string[] {
  const { job } = ensemble;
  let worst = { excess: 1, text: '' };
  for (const [quantity, { error, bias, biasError }] of estimates) {
    const [{ observable, of }] = quantity.listings;
    bias.forEach((value, output) => {
      const floor = floorOf(ensemble, quantity, output, known);
      const excess =
        (Math.abs(value ?? 0) - (SIGNIFICANT_ERRORS - 1) * (biasError[output] ?? 0)) / Math.max(error[output], floor);
      // No step has been taken at the start, so none could cure it.
      if (!output || !(excess > worst.excess)) return;
      const text = `The ${describeQuantity(quantity.statistic, observable, of)} at t = ${job.times[output]} has a bias of about ${value?.toPrecision(2)}, more than its standard error of ${error[output].toPrecision(2)}.`;
      worst = { excess, text };
    });
  }
  if (!worst.text) return [];
  const { spec, program } = job;
  const factor = 2 ** Math.min(Math.ceil(Math.log2(2 * worst.excess)), 12);
  const longest = longestRootInterval(job) / 2 ** spec.depth;
  const finer = (value: number): number => Number((value / factor).toPrecision(2));
  const flags = `--method ${spec.method} --step ${finer(longest)}${program.adaptive ? ` --tol ${Math.max(finer(spec.tol), Math.min(spec.tol, 1e-6))}` : ''}`;
  return [`${worst.text} ${flags} should cure that.`];
}

/** The pilot's doubt stands unless the run's own estimate puts every bias within the standard error. */
export function stepLimitWarning(ensemble: Ensemble, estimates: Estimates, known?: Bias): string[] {
  const { job, plan } = ensemble;
  const isSmall = [...estimates].every(([quantity, { error, bias, biasError }]) =>
    error.every((own, output) => {
      const bound = biasBound({ value: bias[output] ?? NaN, error: biasError[output] ?? NaN });
      return !output || bound <= Math.max(2 * own, floorOf(ensemble, quantity, output, known));
    }),
  );
  if (!plan.hitCeiling || isSmall) return [];
  return [
    `The pilot stopped at its cost ceiling, step ${job.spec.step}, before the bias was small enough. A smaller --step goes further.`,
  ];
}

export function samplingWarnings(job: Job, estimates: Estimates, paths: number): string[] {
  if (paths < 2) return ['One path gives no variance and no standard error.'];
  const { definition } = job.instance;
  const warnings: string[] = [];
  estimates.forEach(({ value: variance, error: varianceError }, { statistic, influence }) => {
    if (statistic !== 'variance') return;
    const [channel] = influence.channels;
    const { name } = definition.observables[channel];
    const last = variance.length - 1;
    if (paths >= 500 && varianceError[last] > HEAVY_TAIL * variance[last]) {
      warnings.push(
        `A few paths make up most of the variance of ${name}, so its standard errors may be too small. More paths would show.`,
      );
    } else if (variance[last] === 0 && payoffSingularity(definition, channel)) {
      warnings.push(
        `Every path ends with the same ${name}. An event rarer than about ${(3 / paths).toPrecision(1)} would not have shown.`,
      );
    }
  });
  return warnings;
}
