/** Turns the sums of a run into an `Estimate` for every quantity, by asking each statistic and attaching the biases. */
import { hasValue, type Job } from '../compile/job.js';
import type { Statistics } from './registry.js';
import type { Estimate, Estimates, EstimationInput, PointEstimate, Quantity } from './statistic.js';

/** Looks up the bias of a quantity at an output time, and the standard error of that bias. */
export type BiasOf = (quantity: Quantity, output: number) => readonly [number | null, number | null];

/** Converts a quantity's estimates at each output time into one series for each field, and adds the biases. */
function toEstimate(job: Job, quantity: Quantity, points: readonly PointEstimate[], biasOf: BiasOf): Estimate {
  const isDefinedAtStart =
    quantity.influence.channels.every((channel) => hasValue(job, 0, channel)) && !Number.isNaN(points[0].value);
  const isDefined = (output: number): boolean => output > 0 || isDefinedAtStart;
  const biases = points.map((_, output) => (isDefined(output) ? biasOf(quantity, output) : [null, null]));
  const fields = Object.keys(points[0]) as (keyof PointEstimate)[];
  const { value, error, ...extraSeries } = Object.fromEntries(
    fields.map((field) => [field, points.map((point, output) => (isDefined(output) ? point[field] : NaN))]),
  );
  return {
    value,
    error,
    bias: biases.map(([bias]) => bias),
    biasError: biases.map(([, biasError]) => biasError),
    ...extraSeries,
  };
}

/** Returns the estimate of every quantity that a result lists, after adjustments such as control variates. */
export function estimatesOf(
  statistics: Statistics,
  input: EstimationInput,
  biasOf: BiasOf = () => [null, null],
): Estimates {
  const estimates = new Map<Quantity, Estimate>();
  for (const { estimate, quantities } of statistics.all)
    for (const [q, points] of estimate(input).entries())
      estimates.set(quantities[q], toEstimate(input.job, quantities[q], points, biasOf));
  for (const { adjust } of statistics.all) adjust?.(input, estimates);
  for (const quantity of statistics.quantities) if (!quantity.listings.length) estimates.delete(quantity);
  return estimates;
}
