/**
 * Estimates the mean and the variance of each observable with the reference integrator, and establishes how far the
 * estimates have converged, by comparing them with an independent ensemble whose steps are four times as long.
 */
import { range, sum } from '../../random-models/oracle/numerics.js';
import { compileReference } from './integrator.js';
import { setSeed } from './runtime.js';

/**
 * The step times the fastest rate. At this value a Runge-Kutta step changes an oscillator's amplitude by 0.1^6 / 144,
 * which is 3e-5 over 400 radians, and the splitting changes a stationary variance by at most 0.1^2 / 3.
 */
const RESOLUTION = 0.1;
/** The ratio of the steps of the two ensembles. At order one or more, the finer has at most a third of the gap. */
const STEP_RATIO = 4;
/** The number of paths is chosen, within these limits, so that they take this many steps, or about a second. */
const BUDGET = { steps: 6e6, fewestPaths: 2048, mostPaths: 8192 };
/** Chance explains a gap between the ensembles of up to this many standard errors, in all but 1 of 2,000 numbers. */
const CHANCE = 3.5;
/** A number has converged if the rest of that gap is below this fraction of its size. It is a heuristic. */
const CONVERGED = 0.01;

/** Returns the mean and the variance of a sample, each with its standard error. */
export function momentsOf(sample) {
  const n = sample.length;
  const mean = sum(sample) / n;
  const squares = sample.map((value) => (value - mean) * (value - mean));
  const variance = sum(squares) / (n - 1);
  const varianceOfSquares = sum(squares.map((square) => (square - variance) * (square - variance))) / n;
  return {
    mean: { value: mean, error: Math.sqrt(variance / n) },
    variance: { value: variance, error: Math.sqrt(varianceOfSquares / n) },
  };
}

/** Runs an ensemble, and returns the moments of each observable at each time, in the order of `followPath`. */
function runEnsemble(followPath, cells, paths, resolution) {
  const values = new Float64Array(cells);
  const samples = range(cells).map(() => new Float64Array(paths));
  for (let path = 0; path < paths; path++) {
    followPath(resolution, values);
    for (let cell = 0; cell < cells; cell++) samples[cell][path] = values[cell];
  }
  return samples.map(momentsOf);
}

/**
 * Returns a number's estimate from the finer ensemble, with its `stepError`. That is a third of the gap between the
 * ensembles, as for order one. The part of the gap that chance cannot explain counts in full, because an error that is
 * erratic, such as that of a peak between two steps, need not have fallen at its order. `size` is the scale against
 * which the gap is judged.
 */
function withStepError(fine, coarse, size) {
  const gap = Math.abs(fine.value - coarse.value);
  const unexplained = Math.max(gap - CHANCE * Math.hypot(fine.error, coarse.error), 0);
  const stepError = (gap - unexplained) / (STEP_RATIO - 1) + unexplained;
  return { ...fine, stepError, hasConverged: unexplained <= CONVERGED * size };
}

/**
 * Returns the reference for a model: its number of `paths`, their mean number of `steps`, and `numbers`. Each of those
 * is `{ name, time, statistic, value, error, stepError, hasConverged, size }`, where `size` is the typical size of the
 * observable, and at least the one in `hints.sizes`. `effort` multiplies the number of paths and selects another seed.
 */
export function estimateReference(model, hints, effort = 1) {
  const { times, followPath } = compileReference(model, hints);
  const names = Object.keys(model.observe);
  const cells = times.flatMap((time) => names.map((name) => ({ name, time })));
  setSeed(effort);
  const steps = sum(range(16).map(() => followPath(RESOLUTION, new Float64Array(cells.length)))) / 16;
  const paths = effort * Math.round(Math.min(Math.max(BUDGET.steps / steps, BUDGET.fewestPaths), BUDGET.mostPaths));
  const run = (resolution) => runEnsemble(followPath, cells.length, paths, resolution);

  const compare = (fine, coarse) =>
    cells.flatMap((cell, i) => {
      const { mean, variance } = fine[i];
      const size = Math.max(Math.abs(mean.value) + Math.sqrt(variance.value), hints.sizes?.[cell.name] ?? 0);
      const varianceSize = variance.value + (hints.sizes?.[cell.name] ?? size) ** 2;
      return [
        { ...cell, statistic: 'mean', size, ...withStepError(mean, coarse[i].mean, size) },
        { ...cell, statistic: 'variance', size, ...withStepError(variance, coarse[i].variance, varianceSize) },
      ];
    });

  const fine = run(RESOLUTION);
  const numbers = compare(fine, run(STEP_RATIO * RESOLUTION));
  if (numbers.every(({ hasConverged }) => hasConverged)) return { paths, steps, numbers };
  return { paths, steps: STEP_RATIO * steps, numbers: compare(run(RESOLUTION / STEP_RATIO), fine) };
}
