/** What an ensemble's sums say, with its bias. */
import type { Ensemble } from '../plan/plan.js';
import { estimatesOf } from '../statistics/estimates.js';
import { momentsOf } from '../statistics/moments.js';
import type { Estimates, Moments, EstimationInput } from '../statistics/statistic.js';
import { type Bias, biasTableIndex } from './bias.js';
import { payoffSingularity } from '../system/payoffs.js';
import { RunError } from '../util/errors.js';
import { type Sums, combinedOrigin } from '../statistics/sums.js';
import { exactCurves } from './closed-forms.js';
import { initialChannelValues } from './initial-values.js';

function checkedMoments({ job, plan }: Ensemble, sums: Sums): Moments[] {
  if (!Object.values(sums.terms).every((terms) => terms.every(Number.isFinite))) {
    const remedy =
      combinedOrigin(sums).precision === 'f32'
        ? 'for f32. Use --backend cpu, or observe their logarithms'
        : 'to sum. Observe their logarithms';
    throw new RunError(`Some values of an observable are too far beyond the typical ones ${remedy}.`);
  }
  const moments = momentsOf(job, sums, plan.standardisation);
  if (job.instance.definition.states.some(({ initial }) => 'kind' in initial)) return moments;
  // The start is known exactly, so f32's rounding of it need not show.
  const start = initialChannelValues(job);
  return moments.map((own, cell) => {
    if (cell >= job.channels) return own;
    return { mean: start[cell] + 0, meanError: Number.isNaN(start[cell]) ? NaN : 0, variance: 0, varianceError: 0 };
  });
}

export function readSums(
  ensemble: Ensemble,
  sums: Sums,
  bias?: Bias,
  warn: EstimationInput['warn'] = () => {},
): { reading: EstimationInput; estimates: Estimates } {
  const { job, plan, statistics } = ensemble;
  const { observables } = job.instance.definition;
  const curves: (number[] | undefined)[] = [];
  const reading: EstimationInput = {
    ...{ job, sums, standardisation: plan.standardisation, warn },
    moments: checkedMoments(ensemble, sums),
    exactMean: (c, output) => (curves[c] ??= exactCurves(job.instance, observables[c].name).exactMean)?.[output] ?? NaN,
  };
  const estimates = estimatesOf(statistics, reading, (quantity, output) => {
    const [row, cell] = biasTableIndex(statistics, job, { quantity, output });
    // The paths of the bias estimate may all have missed a payoff. If the ensemble has too, no step would change it.
    const isMissed =
      payoffSingularity(job.instance.definition, quantity.influence.channels[0]) && !reading.moments[cell].variance;
    if (isMissed && bias?.values[row]?.[cell] === null) return [0, 0];
    return [bias?.values[row]?.[cell] ?? null, bias?.errors[row]?.[cell] ?? null];
  });
  return { reading, estimates };
}
