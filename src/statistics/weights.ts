/**
 * Says which weight a path has in the statistics of a channel. A weight is a product of up to two other channels:
 *
 * - For an observable `x given c`, the indicator of c, which is an auxiliary observable (`model/observables.ts`).
 * - With importance sampling, the likelihood ratio of the path, which is the last channel of the job.
 *
 * Every weighted statistic is that of the distribution in which a path has the probability w / Σw. A mean is therefore
 * Σwx / Σw. Weights are summed as they are, with a shift of 0 and a unit of 1.
 */
import { likelihoodRatioChannel, type Job } from '../compile/job.js';
import type { Definition } from '../model/definition.js';
import { hasConditions, indicatorOf } from '../model/observables.js';
import { once } from '../util/memo.js';

/** The weights of one run. */
export class Weights {
  private readonly indicators: ReadonlySet<number | undefined>;

  /** `ratio` is the channel of the likelihood ratio, if the run has one. */
  constructor(
    private readonly definition: Definition,
    readonly ratio?: number,
  ) {
    this.indicators = new Set(definition.observables.map((_, observable) => indicatorOf(definition, observable)));
  }

  /** Whether any channel has a weight. */
  get exist(): boolean {
    return this.ratio !== undefined || hasConditions(this.definition);
  }

  /** Returns the channels whose product is the weight of `channel`. The list is empty if all paths count equally. */
  of(channel: number): number[] {
    if (channel === this.ratio) return [];
    return this.definition.observables[channel]?.condition ? this.padded(channel) : this.ratioFactor;
  }

  /** Is like `of`, but adds the constant 1 where that is needed to give all channels equally many factors. */
  padded(channel: number): number[] {
    const { definition, ratioFactor } = this;
    if (!hasConditions(definition)) return ratioFactor;
    // An auxiliary observable has no condition. Nor has a sensitivity, which is why the last observable stands in.
    const observable = Math.min(channel, definition.observables.length - 1);
    return [indicatorOf(definition, observable) as number, ...ratioFactor];
  }

  /** Returns whether a channel is a factor of some weight. */
  isFactor(channel: number): boolean {
    return channel === this.ratio || this.indicators.has(channel);
  }

  private get ratioFactor(): number[] {
    return this.ratio === undefined ? [] : [this.ratio];
  }
}

/** Returns the weights of a job. The bias estimate asks for them at every output, so the lookup must be quick. */
export const weightsOf = (job: Job): Weights =>
  once(job.program, 'weights', () => new Weights(job.instance.definition, likelihoodRatioChannel(job)));

/** Returns the mean of some values with the given weights. It is 0 if no value has any weight. */
export function weightedMean(values: ArrayLike<number>, weights: ArrayLike<number>): number {
  let sum = 0;
  let totalWeight = 0;
  for (let i = 0; i < values.length; i++) {
    sum += weights[i] * values[i];
    totalWeight += weights[i];
  }
  return totalWeight ? sum / totalWeight : 0;
}

/**
 * Returns `count` equally likely values, in increasing order, that have about the distribution of the weighted ones.
 * They are its quantiles at evenly spaced probabilities. The result is empty if no value has any weight.
 */
export function weightedQuantiles(values: ArrayLike<number>, weights: ArrayLike<number>, count: number): Float64Array {
  const order = Array.from(values, (_, i) => i).filter((i) => weights[i] > 0);
  order.sort((a, b) => values[a] - values[b]);
  const totalWeight = order.reduce((sum, i) => sum + weights[i], 0);
  let rank = 0;
  let weightSoFar = weights[order[0]];
  return new Float64Array(order.length && count).map((_, k) => {
    while (weightSoFar < ((k + 0.5) / count) * totalWeight && rank < order.length - 1)
      weightSoFar += weights[order[++rank]];
    return values[order[rank]];
  });
}
