/** From sums to the estimate of every quantity. */
import { hasValue } from '../compile/job.js';
import type { Estimate, Estimates, Quantity, EstimationInput } from './statistic.js';
import type { Statistics } from './registry.js';

/** A quantity's bias at an output, and the error of that. */
export type BiasOf = (quantity: Quantity, output: number) => readonly [number | null, number | null];

export function estimatesOf(
  { all }: Statistics,
  reading: EstimationInput,
  biasOf: BiasOf = () => [null, null],
): Estimates {
  const estimate = (quantity: Quantity, course: readonly Record<string, number>[]): Estimate => {
    const isThere =
      quantity.influence.channels.every((channel) => hasValue(reading.job, 0, channel)) &&
      !Number.isNaN(course[0].value);
    const biases = course.map((_, output) => (output || isThere ? biasOf(quantity, output) : [null, null]));
    const { value, error, ...others } = Object.fromEntries(
      Object.keys(course[0]).map((key) => [key, course.map((own, output) => (output || isThere ? own[key] : NaN))]),
    );
    return { value, error, bias: biases.map(([own]) => own), biasError: biases.map(([, own]) => own), ...others };
  };
  const estimates = new Map(
    all.flatMap(({ estimate: read, quantities }) =>
      read(reading).map((course, q) => [quantities[q], estimate(quantities[q], course)] as const),
    ),
  );
  for (const { adjust } of all) adjust?.(reading, estimates);
  return estimates;
}
