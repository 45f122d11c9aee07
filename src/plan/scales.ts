/**
 * Finds the typical size of each component of a model (a state, or an integral along the path), and how stiff the model
 * is, by probing a few paths with coarse steps. Adaptive methods measure the error of a step relative to these sizes,
 * which are called scales. Each such small set of paths is called a survey.
 */
import type { HostServices } from '../backends/backend.js';
import { modelEvaluator, type StateSample } from '../backends/state-sample.js';
import { makeJob, varyJob, type Job, type JobSpec } from '../compile/job.js';
import { supportsSystem } from '../methods/methods.js';
import { stiff } from '../methods/stiff.js';
import { functional, type Definition, type Instance } from '../model/definition.js';
import { isLarge } from '../model/size.js';
import { independent } from '../noise/sources.js';
import { substitute, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { fastestRate, jacobianOf } from '../system/jacobian.js';
import { once } from '../util/memo.js';
import { average, largest, percentile, upTo } from '../util/numbers.js';

/**
 * The size of a survey. A scale only needs to be right within a factor of two, for which a thousand steps in all are
 * enough. A large system uses a quarter of the paths.
 */
const PATHS = 16;
const OUTPUTS = 16;
const STEPS = 64;
/**
 * A periodic term can vanish at every step of the first survey, so a second survey takes steps of another length. Its
 * size replaces the first if it is larger by `minRatio`, which is far more than chance would give.
 */
const SECOND_SURVEY = { steps: 7 * OUTPUTS, minRatio: 100 };
/**
 * Explicit steps may be unstable if each spans `relaxationsPerStep` relaxation times or more. A survey with the
 * implicit method then follows, and its size is used wherever the two differ by `minRatio`, which is more than chance
 * would give. It uses tiny scales, `scaleFactor` times the explicit ones, and gives up after `maxAttempts` attempts.
 */
const IMPLICIT_SURVEY = { relaxationsPerStep: 2, minRatio: 10, scaleFactor: 1e-6, tol: 0.05, maxAttempts: 2e4 };

/**
 * A state that rises and comes to rest at zero before the outputs of a survey shows its size only in a closer look at
 * the start. That covers `relaxations` relaxation times of the fastest variable, in steps of a quarter of one.
 */
const TRANSIENT = { relaxations: 8, steps: 32, paths: 4 };
/**
 * A state whose median size is less than `belowPeak` times its early peak is at rest. With that median as its scale, a
 * step away from zero could not meet the tolerance within the 30 halvings of the Brownian tree. It gets `scale` times
 * the peak instead, which is about where f32 loses it among the terms that it is computed from.
 */
const AT_REST = { belowPeak: 1e-12, scale: 1e-6 };

/**
 * The early peak of an observable is taken to be at least this fraction of the early peak of its terms. The floor of a
 * bias is 1e-7 of a peak, so it is then at least 1e-14 of those terms, which is about where f64 loses their difference.
 */
const FRACTION_OF_TERMS = 1e-7;

/** A few paths, sampled at evenly spaced times. */
interface Survey {
  readonly job: Job;
  /** The samples by output and then by path. A path is left out from the point where it fails. */
  readonly samples: readonly StateSample[][];
  readonly allSurvived: boolean;
}

/** The largest magnitude of each component, and of each channel (an observable or one of its sensitivities). */
interface Peaks {
  readonly components: readonly number[];
  readonly channels: readonly number[];
}

/** The settings of a job that adds nothing to its model. The seed is fixed, so no finding depends on the run's seed. */
export const BASE_SPEC: JobSpec = {
  method: 'qe',
  seed: 0,
  noise: independent.name,
  scales: [],
  bumps: [],
  compensated: [],
  step: Infinity,
  tol: 1,
  depth: 0,
};

/** Returns the time from the first output to the last. */
export const timeSpan = ({ times }: { times: readonly number[] }): number => times[times.length - 1] - times[0];

function runSurvey(
  host: HostServices,
  instance: Instance,
  spec: Partial<JobSpec>,
  pathCount: number,
  maxAttempts = Infinity,
): Survey {
  const outputs = upTo(OUTPUTS + 1);
  const times = outputs.map((i) => instance.times[0] + (timeSpan(instance) * i) / OUTPUTS);
  const job = makeJob(instance, { ...BASE_SPEC, times, step: timeSpan(instance) / STEPS, ...spec });
  // A probe does not apply the attempt that reaches its limit, so the limit is one more than the attempts allowed.
  const { paths } = host.probe(job, { paths: pathCount, maxAttempts: maxAttempts + 1, sampleOutputs: outputs });
  const samples = outputs.map((output) => paths.flatMap((path) => path.samples.get(output) ?? []));
  return { job, samples, allSurvived: samples[OUTPUTS].length === pathCount };
}

/** Returns a survey with `steps` fixed, explicit steps. Each is run only once for a model. */
function explicitSurvey(host: HostServices, instance: Instance, steps: number): Survey {
  const paths = isLarge(instance.definition) ? PATHS / 4 : PATHS;
  return once(instance, ['survey', steps], () =>
    runSurvey(host, instance, { step: timeSpan(instance) / steps }, paths),
  );
}

/** For each component, returns the given quantile over time of its mean absolute value, or 1 if it is always zero. */
function typicalSizes({ job, samples }: Survey, quantile: number): number[] {
  return job.system.components.map((_, i) => {
    const meanSizes = samples.map((atOutput) => average(atOutput.map(({ slots }) => Math.abs(slots[i]))));
    const positiveSizes = meanSizes.filter((size) => size > 0);
    return Number((percentile(positiveSizes, quantile) || 1).toPrecision(3));
  });
}

/**
 * Returns the median sizes. If paths exploded, it returns the smallest, so that the tolerance does not become loose.
 */
const explicitSizes = (survey: Survey): number[] => typicalSizes(survey, survey.allSurvived ? 0.5 : 0);

/**
 * Returns how many relaxation times of the fastest variable fit in the model's time span. The survey's method, `qe`,
 * survives many stiff drifts but not all. If it fails, the result is infinity.
 */
export function relaxationTimesInSpan(host: HostServices, instance: Instance): number {
  const { job, samples, allSurvived } = explicitSurvey(host, instance, STEPS);
  if (!allSurvived) return Infinity;
  const rateAt = modelEvaluator(job, [fastestRate(jacobianOf(job.system))]);
  const rates = [1, OUTPUTS / 2, OUTPUTS].map((output) => rateAt(samples[output][0])[0]);
  return rates.some(Number.isNaN) ? Infinity : Math.max(...rates) * timeSpan(instance);
}

/**
 * Returns the median sizes from implicit steps, or nothing if the method does not apply or no path gets through. With
 * tiny scales the tolerance is almost purely relative, so this survey does not need good scales itself.
 */
function implicitSizes(host: HostServices, { instance, system }: Job, guess: readonly number[]): number[] | undefined {
  if (!supportsSystem(stiff, system)) return undefined;
  const scales = guess.map((size) => IMPLICIT_SURVEY.scaleFactor * Math.min(size, 1));
  const paths = isLarge(instance.definition) ? 1 : PATHS / 4;
  const spec = { method: stiff.name, scales, tol: IMPLICIT_SURVEY.tol };
  const survey = runSurvey(host, instance, spec, paths, IMPLICIT_SURVEY.maxAttempts);
  return survey.samples[OUTPUTS].length ? typicalSizes(survey, 0.5) : undefined;
}

/**
 * Returns the largest magnitudes of a job's components and channels in the first few relaxation times. The lists are
 * empty if the time span is too short for anything to come to rest.
 */
export const earlyPeaks = (host: HostServices, job: Job): Peaks =>
  once(job, 'early peaks', () => probePeaks(host, job));

/** Returns how many relaxation times of the fastest variable at the start fit in the model's time span. */
function initialRelaxationTimes({ system, instance }: Job): number {
  const { sampler } = system;
  const [rate] = sampler.evaluator([fastestRate(jacobianOf(system))])(sampler.initialStates, instance.times[0]);
  return rate * timeSpan(instance);
}

/**
 * Returns each observable with all its functionals set to zero, and with each of them replaced by its argument. These
 * show the size of terms that an early transient does not, as in `C - at(C, 5)` or `total(C, 1)`.
 */
function termsOfObservables({ observables, functionals }: Definition): Node[][] {
  const variables = functionals.map((_, i) => functional(i));
  const asZero = variables.map((variable) => [variable, ZERO] as const);
  const asArgument = variables.map((variable, i) => [variable, functionals[i].argument] as const);
  const expressions = observables.map(({ expression }) => expression);
  return [expressions, substitute(expressions, asArgument)].map((terms) => substitute(terms, asZero));
}

function probePeaks(host: HostServices, job: Job): Peaks {
  // The values of steered paths say nothing about the sizes of their weighted means.
  if (job.spec.measure) return earlyPeaks(host, varyJob(job, { measure: undefined }));
  const surveyed = relaxationTimesInSpan(host, job.instance);
  // If the survey's long steps made a path explode, it has found no rate.
  const relaxations = surveyed < Infinity ? surveyed : initialRelaxationTimes(job);
  if (!(relaxations > 2 * TRANSIENT.relaxations && relaxations < Infinity)) return { components: [], channels: [] };
  const step = (timeSpan(job.instance) * TRANSIENT.relaxations) / relaxations / TRANSIENT.steps;
  const outputs = upTo(TRANSIENT.steps + 1);
  const times = outputs.map((i) => job.instance.times[0] + i * step);
  // A late start time may not resolve such short steps.
  if (times[1] - times[0] < step / 2) return { components: [], channels: [] };
  const request = {
    paths: isLarge(job.instance.definition) ? 1 : TRANSIENT.paths,
    sampleOutputs: outputs,
    observe: true,
  };
  const { paths } = host.probe(varyJob(job, { times, step: Infinity }), request);
  const samples = paths.flatMap((path) => [...path.samples.values()]);
  const peak = (values: readonly number[]): number => largest([0, ...values.map(Math.abs).filter(Number.isFinite)]);
  const { definition } = job.instance;
  const terms = definition.functionals.length
    ? termsOfObservables(definition).flatMap((expressions) => samples.map(modelEvaluator(job, expressions)))
    : [];
  return {
    components: job.system.components.map((_, i) => peak(samples.map(({ slots }) => slots[i]))),
    channels: upTo(job.channels).map((c) =>
      peak([
        ...paths.flatMap(({ channels }) => outputs.map((output) => channels[output * job.channels + c])),
        ...terms.map((values) => FRACTION_OF_TERMS * values[c]),
      ]),
    ),
  };
}

/** Returns the median size of each component, from explicit steps or, where those are unstable, from implicit ones. */
function medianSizes(host: HostServices, instance: Instance): number[] {
  const surveys = [STEPS, SECOND_SURVEY.steps].map((steps) => explicitSurvey(host, instance, steps));
  const [first, second] = surveys.map(explicitSizes);
  const explicit = first.map((size, i) => (second[i] > SECOND_SURVEY.minRatio * size ? second[i] : size));
  const isStiff = relaxationTimesInSpan(host, instance) >= IMPLICIT_SURVEY.relaxationsPerStep * STEPS;
  const implicit = isStiff ? implicitSizes(host, surveys[0].job, explicit) : undefined;
  if (!implicit) return explicit;
  const areFarApart = (a: number, b: number): boolean => Math.max(a / b, b / a) > IMPLICIT_SURVEY.minRatio;
  return explicit.map((size, i) => (areFarApart(size, implicit[i]) ? implicit[i] : size));
}

/** Returns the typical size of each component. It depends on the model alone, and is found only once. */
export function findScales(host: HostServices, instance: Instance): number[] {
  return once(instance, 'scales', () => {
    const peaks = earlyPeaks(host, explicitSurvey(host, instance, STEPS).job).components;
    return medianSizes(host, instance).map((size, i) =>
      size < AT_REST.belowPeak * (peaks[i] ?? 0) ? Number((AT_REST.scale * peaks[i]).toPrecision(3)) : size,
    );
  });
}
