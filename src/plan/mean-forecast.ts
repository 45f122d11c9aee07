/** Forecasts, from a small trial, how the standard error of a mean will fall with the number of paths. */
import type { Job } from '../compile/job.js';
import type { Definition } from '../model/definition.js';
import type { NoiseSource } from '../noise/source.js';
import { extrapolateVarianceGain, SCRAMBLED_VARIANCE_ERROR, standardError } from '../statistics/scrambles.js';
import { GROUP } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { F64_NOISE } from '../util/numbers.js';

/** A symmetry can make the gain of antithetic paths infinite, so it is capped. */
const MAX_ANTITHETIC_GAIN = 1e6;
/** The iterations with which `pathsFor` solves for the number of paths. */
const FIXED_POINT_ITERATIONS = 12;

/** A payoff that is hit with a small probability p has a kurtosis of at least 1/p. Above this it counts as rare. */
const RARE_KURTOSIS = 100;
/** With fewer hits, a trial knows the probability of a payoff to no better than a third, since 1/√8 = 0.35. */
const MIN_HITS = 8;

/** Returns whether an observable has a payoff that a trial rarely or never hit, from its spread and its `tailSize`. */
export const isRarelyHit = (definition: Definition, observable: number, spread: number, tailSize: number): boolean =>
  // The quotient is NaN if the observable was constant.
  !!payoffSingularity(definition, observable) && !((tailSize / spread) ** 2 <= RARE_KURTOSIS);

/** The findings of a trial about one observable at one output. */
export interface TrialFindings {
  readonly mean: number;
  /** The standard deviation of the observable. */
  readonly spread: number;
  /** The standard deviation of the value from which the mean is estimated. Variance reduction makes it smaller. */
  readonly reducedSpread: number;
  /** With variance reduction, the standard error is at least this divided by the number of paths. Otherwise it is 0. */
  readonly tailSize: number;
  /** The observables behind the value that have a payoff which the trial rarely or never hit. */
  readonly rareObservables: readonly number[];
  readonly trialPaths: number;
  /** The gain from Sobol points in the trial, which grows with the number of paths. */
  readonly sobolGain: number;
  /** The gain from antithetic paths and the user's control variates, which does not depend on the number of paths. */
  readonly constantGain: number;
}

/**
 * Forecasts the standard error of one mean from a trial. A gain is the factor by which the variance of the mean is
 * smaller than with the same number of independent paths.
 */
export class MeanForecast {
  readonly mean: number;
  readonly spread: number;
  readonly rareObservables: readonly number[];

  constructor(private readonly findings: TrialFindings) {
    this.mean = findings.mean;
    this.spread = findings.spread;
    this.rareObservables = findings.rareObservables;
  }

  /**
   * Returns whether the forecast cannot be relied on, because the value never varied, or because variance reduction
   * leaves an error that rests on a handful of hits.
   */
  isUnreliable(): boolean {
    const { spread, tailSize, trialPaths } = this.findings;
    return !spread || (tailSize / spread) ** 2 > trialPaths / MIN_HITS;
  }

  /** Returns the total gain to expect with `paths` paths. */
  gainWith(paths: number): number {
    const { sobolGain, trialPaths, constantGain } = this.findings;
    return extrapolateVarianceGain(paths, sobolGain, trialPaths) * constantGain;
  }

  /** Returns the forecast if the gain from Sobol points is a standard error below the trial's, and does not grow. */
  withLowSobolGain(): MeanForecast {
    const { sobolGain, trialPaths, constantGain } = this.findings;
    // At the trial's own size this is the measured gain, or 1 if the trial was too small to measure one.
    const measuredGain = extrapolateVarianceGain(trialPaths, sobolGain, trialPaths);
    const lowGain = Math.max(measuredGain / (1 + SCRAMBLED_VARIANCE_ERROR), 1);
    return new MeanForecast({ ...this.findings, sobolGain: 1, constantGain: lowGain * constantGain });
  }

  /** Returns the standard error to expect with `paths` paths. */
  errorWith(paths: number): number {
    const { reducedSpread, tailSize } = this.findings;
    return Math.max(reducedSpread / Math.sqrt(paths * this.gainWith(paths)), tailSize / paths);
  }

  /** Returns the number of independent paths that gives a standard error of `error`. */
  independentPathsFor(error: number): number {
    const { reducedSpread, tailSize } = this.findings;
    return Math.max((reducedSpread / error) ** 2 || 0, tailSize / error || 0);
  }

  /**
   * Returns the number of paths n that gives a standard error of `error`. It solves n · gain(n) = variance / error².
   */
  pathsFor(error: number): number {
    const { reducedSpread, tailSize } = this.findings;
    const independentPaths = (reducedSpread / error) ** 2 || 0;
    // The iteration converges because the gain grows more slowly than the number of paths.
    let paths = independentPaths;
    for (let i = 0; i < FIXED_POINT_ITERATIONS; i++)
      paths = Math.sqrt((paths * independentPaths) / this.gainWith(Math.max(paths, GROUP)));
    return Math.max(paths, tailSize / error || 0);
  }
}

/** Returns the gains of a noise source, from the variance that a mean of independent paths has and its actual error. */
export function samplingGains(
  { scrambles }: NoiseSource,
  independentVariance: number,
  error: number,
): Pick<TrialFindings, 'sobolGain' | 'constantGain'> {
  const gain = independentVariance / error ** 2 || 1;
  return scrambles
    ? { sobolGain: gain, constantGain: 1 }
    : { sobolGain: 1, constantGain: Math.min(gain, MAX_ANTITHETIC_GAIN) };
}

/** Returns the mean and the standard deviation of some values, and that deviation times the root of their kurtosis. */
export function describeValues(values: ArrayLike<number>): { mean: number; spread: number; tailSize: number } {
  const count = values.length;
  let sum = 0;
  let squares = 0;
  let fourthPowers = 0;
  for (let i = 0; i < count; i++) sum += values[i];
  const mean = sum / count;
  for (let i = 0; i < count; i++) {
    const square = (values[i] - mean) ** 2;
    squares += square;
    fourthPowers += square * square;
  }
  const spread = Math.sqrt(squares / count);
  const varies = spread > F64_NOISE * Math.abs(mean);
  return { mean, spread: varies ? spread : 0, tailSize: varies ? Math.sqrt(fourthPowers / squares) : 0 };
}

/** Returns the forecast from an observable's values on consecutive paths, and from its reduced values if it has any. */
export function forecastFromValues(
  { noise, instance }: Job,
  observable: number,
  drawn: ArrayLike<number>,
  reduced?: ArrayLike<number>,
): MeanForecast {
  const values = reduced ?? drawn;
  const ofDrawn = describeValues(drawn);
  const { spread, tailSize } = ofDrawn;
  const { mean, spread: reducedSpread } = reduced ? describeValues(reduced) : ofDrawn;
  // The independent samples are the scrambles, which paths take in rotation, or else runs of consecutive paths.
  const sampleCount = noise.scrambles ?? values.length / noise.sampleSize;
  const sampleMeans = new Array<number>(sampleCount).fill(0);
  for (let path = 0; path < values.length; path++) {
    const sample = noise.scrambles ? path % sampleCount : Math.floor(path / noise.sampleSize);
    sampleMeans[sample] += ((values[path] - mean) * sampleCount) / values.length;
  }
  return new MeanForecast({
    mean,
    spread,
    reducedSpread,
    tailSize: reduced ? tailSize : 0,
    rareObservables: isRarelyHit(instance.definition, observable, spread, tailSize) ? [observable] : [],
    trialPaths: values.length,
    ...samplingGains(noise, reducedSpread ** 2 / values.length, standardError(sampleMeans)),
  });
}
