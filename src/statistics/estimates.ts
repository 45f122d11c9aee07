/** Turns the sums of a run into an `Estimate` for every quantity, by asking each statistic and attaching the biases. */
import { hasValue, type Job } from '../compile/job.js';
import { JointMoments, type JointLayout } from './joint-sums.js';
import { momentsOf } from './moments.js';
import type { Statistics } from './registry.js';
import type {
  Estimate,
  Estimates,
  EstimationInput,
  Moments,
  PointEstimate,
  Quantity,
  SumsReading,
} from './statistic.js';
import { weightsOf } from './weights.js';

/** Looks up the bias of a quantity at an output time, and the standard error of that bias. */
export type BiasOf = (quantity: Quantity, output: number) => readonly [number | null, number | null];

/** Converts a quantity's estimates at each output time into one series for each field, and adds the biases. */
function toEstimate(job: Job, quantity: Quantity, points: readonly PointEstimate[], biasOf: BiasOf): Estimate {
  const { axis, influence } = quantity;
  const channels = influence.function?.inputs.flat() ?? influence.channels;
  const hasStart = !!axis || channels.every((channel) => hasValue(job, 0, channel));
  const isDefined = (output: number): boolean => (output > 0 || hasStart) && !Number.isNaN(points[output].value);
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

/** Returns the moments of each cell, with its weights if it has any, and without them. */
export function readMoments(
  { joint }: Statistics,
  reading: SumsReading,
): Pick<EstimationInput, 'moments' | 'drawnMoments' | 'jointAt'> {
  const { job, sums, standardisation } = reading;
  const drawnMoments = momentsOf(job, sums, standardisation);
  const jointAt = (output: number): JointMoments => new JointMoments(joint as JointLayout, reading, output);
  const weights = weightsOf(job);
  if (!weights.exist) return { moments: drawnMoments, drawnMoments, jointAt };
  const moments = drawnMoments.map((drawn, cell): Moments => {
    const channel = cell % job.channels;
    if (!weights.of(channel).length) return drawn;
    const atOutput = jointAt(Math.floor(cell / job.channels));
    const { value: mean, error: meanError } = atOutput.estimate([channel]);
    const { value: variance, error: varianceError } = atOutput.estimate([channel, channel]);
    return { mean, meanError, variance, varianceError, tailSize: 0 };
  });
  return { moments, drawnMoments, jointAt };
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
