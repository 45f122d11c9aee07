/**
 * Decides from a presample (the medians and standard deviations of a few paths that were run in f64) whether f32, in
 * which a GPU computes, has the range and the precision for a job. It also chooses the components that need compensated
 * summation in f32.
 *
 * A component is a state or an integral along the path. The components are the first slots, which are the numbers that
 * a path carries between steps. A channel is an observable or one of its sensitivities, and a cell is one channel at
 * one output time. A GPU limitation is a reason not to use the GPU.
 */
import type { HostServices } from '../backends/backend.js';
import { unsupportedOnGpu, type GpuLimitation } from '../backends/gpu-limitation.js';
import type { WaySpec } from '../compile/importance/measure.js';
import { likelihoodRatioChannel, meanChannelOf, refine, type Job } from '../compile/job.js';
import { stepGraphs } from '../compile/program.js';
import { TIME } from '../model/definition.js';
import { scrambledErrorFloor } from '../statistics/precision.js';
import { once } from '../util/memo.js';
import { F32_SPACING, F64_NOISE, isOutsideF32, largest, standardDeviation, upTo } from '../util/numbers.js';
import { perturbationPatterns } from './perturbations.js';
import type { Presample, SampleSummary } from './presample.js';
import { earlyPeaks, timeSpan } from './scales.js';
import { timedTestLimitation } from './timed-tests.js';
import { MIN_F32_TOL } from './tolerance.js';

/** A change of less than this fraction of a value keeps only about half of its 24 bits when it is added in f32. */
const TINY_CHANGE = 2 ** -11;
/** If the start time is more than this many time spans from 0, f32 resolves the span only to about 1e-4. */
const MAX_START_IN_SPANS = 1e3;
/** The relative size of the perturbations with which derivatives are estimated. */
const PERTURBATION = 1e-9;
/** If at most this fraction of the outputs is imprecise, and the last is not, the GPU is used with a warning. */
const MAX_IMPRECISE_OUTPUTS = 0.1;
/**
 * A spread counts as discretisation error if, on `paths` paths, a quarter of the step leaves less than `ratio` of it.
 */
const SHRINKING_SPREAD = { paths: 16, ratio: 0.6 };

/**
 * Returns the components that should carry their rounding error along, as in Kahan summation. They have no noise, or
 * their changes are so small relative to their values that rounding errors could add up instead of averaging out.
 */
export function componentsToCompensate({ system, grid }: Job, { slots }: Presample): number[] {
  const finalSlots = slots[slots.length - 1];
  return upTo(system.components.length).filter((i) => {
    if (system.components[i].diffusion.size === 0) return true;
    // A random walk spreads as the square root of its number of steps, which is `grid.roots`.
    const changePerStep = finalSlots[i].spread / Math.sqrt(grid.roots);
    return changePerStep < TINY_CHANGE * Math.abs(finalSlots[i].centre);
  });
}

/**
 * Returns whether f32 rounding would distort the variance of a value, in an ensemble of `paths` paths. Rounding adds
 * spacing² / 12 to a variance, which must stay well below the variance's relative standard error of √(2 / paths).
 */
function isBlurred({ centre, spread }: SampleSummary, paths: number): boolean {
  const maxSpacingPerSpread = Math.sqrt(Math.min(3 * Math.sqrt(2 / paths), 0.1));
  return spread > F64_NOISE * Math.abs(centre) && F32_SPACING * Math.abs(centre) > maxSpacingPerSpread * spread;
}

/** Returns whether a count is near or beyond 2^24, where f32 loses a jump of 1 altogether, and varies by little. */
const isUncountable = ({ centre, spread }: SampleSummary): boolean =>
  Math.abs(centre) > 2 ** 23 && spread < 0.01 * Math.abs(centre);

/**
 * Returns a limitation if the largest size of a value over time is too large or too small for f32. A value that is tiny
 * at all outputs may merely have decayed before the first of them, which its early peak shows.
 */
function rangeLimitation(
  name: string,
  overTime: readonly SampleSummary[],
  earlyPeak: () => number | undefined,
): GpuLimitation | undefined {
  const magnitude = largest(overTime.map(({ centre, spread }) => Math.abs(centre) + spread));
  if (!isOutsideF32(magnitude) || !isOutsideF32(Math.max(magnitude, earlyPeak() ?? 0))) return undefined;
  return unsupportedOnGpu(`${name} is outside the range of f32; rescale it to other units to avoid this`);
}

/**
 * Returns whether a cell's spread shrinks with the step. It is then an error of the method, as in a conserved quantity.
 */
function isSpreadDiscretisationError(host: HostServices, job: Job, cell: number): boolean {
  const { paths, ratio } = SHRINKING_SPREAD;
  const levels = once(job, 'values at two levels', () =>
    [job, refine(job, 2)].map((level) => host.valuesSync(level, { first: 0, count: paths })),
  );
  const [coarse, fine] = levels.map(({ values }) =>
    standardDeviation([...values.subarray(cell * paths, (cell + 1) * paths)]),
  );
  return fine < ratio * coarse;
}

/**
 * For each channel f, returns the size of the states that make it up at the last output: the largest |x ∂f/∂x| over the
 * states x. That exceeds the size of the channel itself where large states cancel.
 */
function sizesOfInputs(host: HostServices, job: Job, finalSlots: readonly SampleSummary[]): number[] {
  const { components } = job.system;
  const perturbed = (factors: readonly number[], amount: number): number[] =>
    finalSlots.map(({ centre }, s) => {
      const size = components[s]?.logarithmic ? Math.abs(centre) + 1 : centre;
      return centre + (factors[s] ? factors[s] * amount * size : 0);
    });
  const patterns = perturbationPatterns(components.length);
  const slots = [
    perturbed([], 0),
    ...patterns.flatMap((factors) => [perturbed(factors, PERTURBATION), perturbed(factors, -PERTURBATION)]),
  ];
  const startFrom = { output: job.times.length - 1, slots };
  const { paths } = host.probe(job, { paths: slots.length, startFrom, observe: true });
  const [unperturbed, ...moved] = paths.map(({ channels }) => channels);
  return upTo(job.channels).map((c) => {
    const change = (i: number): number => Math.abs(moved[i][c] - unperturbed[c]) || 0;
    // The smaller of the changes up and down is used, so that a discontinuity in a payoff does not count.
    return largest(patterns.map((_, p) => Math.min(change(2 * p), change(2 * p + 1)) / PERTURBATION));
  });
}

/** Returns a limitation that follows from the job's tolerance or its start time. */
function settingsLimitation(job: Job): GpuLimitation | undefined {
  const { program, spec, times } = job;
  if (program.adaptive && spec.tol < MIN_F32_TOL)
    return unsupportedOnGpu(`--tol ${spec.tol} is below ${MIN_F32_TOL}, the smallest tolerance that f32 can meet`);
  const usesTime = stepGraphs(program).some((node) => node.families & TIME);
  if (usesTime && Math.abs(times[0]) > MAX_START_IN_SPANS * timeSpan(job))
    return unsupportedOnGpu('the equations use t, which starts too far from 0 for the precision of f32');
  return undefined;
}

/** Returns a limitation for the first state that f32 cannot represent well enough. */
function stateLimitation(host: HostServices, job: Job, { slots }: Presample, paths: number): GpuLimitation | undefined {
  const stepsEndAtJumps = job.program.repeatSlot !== undefined;
  for (const [i, { name, diffusion }] of job.system.components.entries()) {
    const overTime = slots.map((atOutput) => atOutput[i]);
    const outOfRange = rangeLimitation(name, overTime, () => earlyPeaks(host, job).components[i]);
    if (outOfRange) return outOfRange;
    if (stepsEndAtJumps && job.instance.definition.states[i]?.jumps.size && overTime.some(isUncountable))
      return unsupportedOnGpu(`${name} is too large, relative to its changes, for the precision of f32`);
    if (diffusion.size && overTime.every((summary) => isBlurred(summary, paths)))
      return unsupportedOnGpu(`the noise of ${name} is too small, relative to its value, for the precision of f32`);
  }
  return undefined;
}

/**
 * Returns whether rounding the inputs of a reduced value, which have the size `inputSize`, could shift its mean by more
 * than the standard error that it will report. A threshold is rounded in the same way on every path.
 */
function isShiftedByRounding(drawn: SampleSummary, reduced: SampleSummary, inputSize: number, paths: number): boolean {
  const roundingFloor = scrambledErrorFloor('f32', reduced.centre, drawn.spread);
  const standardError = Math.max(reduced.spread / Math.sqrt(paths), drawn.spread / paths, roundingFloor);
  return drawn.spread > 0 && (F32_SPACING / 2) * inputSize > standardError;
}

/** Returns the most severe limitation that the observables impose. */
function observableLimitation(
  host: HostServices,
  job: Job,
  { cells, slots }: Presample,
  paths: number,
): GpuLimitation | undefined {
  const { channels, times } = job;
  const last = times.length - 1;
  const inputSizes = sizesOfInputs(host, job, slots[slots.length - 1]);
  let imprecise: GpuLimitation | undefined;
  for (const [channel, { name }] of job.instance.definition.observables.entries()) {
    const overTime = times.map((_, output) => cells[output * channels + channel]);
    const outOfRange = rangeLimitation(name, overTime, () => earlyPeaks(host, job).channels[channel]);
    if (outOfRange) return outOfRange;

    const meanChannel = meanChannelOf(job, channel);
    const reduced = meanChannel === channel ? undefined : cells[last * channels + meanChannel];
    if (reduced && isShiftedByRounding(overTime[last], reduced, inputSizes[meanChannel], paths))
      return unsupportedOnGpu(`variance reduction gives the mean of ${name} more accurately than f32 can hold it`);

    const cancelsAtEnd = isBlurred({ centre: inputSizes[channel], spread: overTime[last].spread }, paths);
    const blurred = upTo(times.length).filter(
      (output) => isBlurred(overTime[output], paths) || (output === last && cancelsAtEnd),
    );
    if (!blurred.length) continue;
    if (isSpreadDiscretisationError(host, job, blurred[blurred.length - 1] * channels + channel)) continue;

    const problem = `the spread of ${name} is too small, relative to the values that make it up, for the precision of f32`;
    if (blurred.length > MAX_IMPRECISE_OUTPUTS * times.length || blurred.includes(last))
      return unsupportedOnGpu(problem);
    imprecise ??= {
      kind: 'imprecise',
      reason:
        `At ${blurred.length} of the outputs, starting at t = ${times[blurred[0]]}, ${problem}, ` +
        'so its variance there is not reliable. Use --backend cpu to compute it in f64.',
    };
  }
  return imprecise;
}

/** A sample of this size has a few paths of each of the 16 controls that importance sampling can mix. */
const WEIGHT_SAMPLE_PATHS = 128;

/** Returns a limitation if importance sampling gives weights so small that f32 could not sum their squares. */
function weightLimitation(host: HostServices, job: Job): GpuLimitation | undefined {
  const ratioChannel = likelihoodRatioChannel(job);
  if (ratioChannel === undefined) return undefined;
  const { values } = host.valuesSync(job, { first: 0, count: WEIGHT_SAMPLE_PATHS });
  const finalValues = (channel: number): number[] => {
    const first = ((job.times.length - 1) * job.channels + channel) * WEIGHT_SAMPLE_PATHS;
    return [...values.subarray(first, first + WEIGHT_SAMPLE_PATHS)];
  };
  const weights = finalValues(ratioChannel);
  const isTooSmall = ({ observable }: WaySpec): boolean => {
    // The heaviest path has the usual outcome, and the heaviest of those that differ from it dominate the sums.
    const outcomes = finalValues(observable);
    const usual = outcomes[weights.indexOf(largest(weights))];
    return isOutsideF32(largest([0, ...weights.filter((_, path) => outcomes[path] !== usual)]) ** 2);
  };
  return job.spec.measure?.ways.some(isTooSmall)
    ? unsupportedOnGpu('the weights of importance sampling are too small for the range of f32')
    : undefined;
}

/** Returns the most severe reason not to run `paths` paths of the job on a GPU, or an empty list if there is none. */
export function findGpuLimitations(host: HostServices, job: Job, sample: Presample, paths: number): GpuLimitation[] {
  const limitation =
    host.kernelLimitation(job) ??
    settingsLimitation(job) ??
    timedTestLimitation(job.system) ??
    weightLimitation(host, job) ??
    stateLimitation(host, job, sample, paths) ??
    observableLimitation(host, job, sample, paths);
  return limitation ? [limitation] : [];
}
