/** Typical magnitudes, found from the model alone. */
import { STOP } from '../backends/reference/integrator.js';
import { fastIntegrator } from '../backends/wasm/fast-integrator.js';
import { makeJob, type Job, type JobSpec } from '../compile/job.js';
import { supportsSystem } from '../methods/methods.js';
import { stiff } from '../methods/stiff.js';
import type { Instance } from '../model/definition.js';
import { isLarge } from '../model/size.js';
import { independent } from '../noise/sources.js';
import { fastestRate, jacobianOf } from '../system/jacobian.js';
import { once } from '../util/memo.js';
import { average, percentile, upTo } from '../util/numbers.js';
import { modelEvaluator, sightingOf, type StateSample } from '../backends/state-sample.js';

/** A scale need only be right to a factor of two, which a thousand steps in all give. A large system makes do with a quarter. */
const PATHS = 16;
const OUTPUTS = 16;
const STEPS = 64;
/** A wave can vanish at all of those steps. It then does not at these, and gives a size far beyond chance. */
const SECOND_LOOK = { steps: 7 * OUTPUTS, beyond: 100 };

/**
 * Where a step of the rough paths spans more than `rate` relaxation times, guarded ones are run. Their sizes count where
 * the two differ by a factor `beyond` chance.
 */
const GUARDED = { rate: 2, beyond: 10, floor: 1e-6, tol: 0.05, tries: 2e4 };

interface Survey {
  readonly job: Job;
  readonly seen: readonly StateSample[][];
  readonly hasSurvived: boolean;
}

/** A job with nothing but the model in it. Its seed is fixed, so nothing that is found with it depends on the run's. */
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

export const timeSpan = ({ times }: { times: readonly number[] }): number => times[times.length - 1] - times[0];

/** Some paths at evenly spread times: by time, then by path. A path is left out from where it fails. */
function survey(instance: Instance, spec: Partial<JobSpec>, paths: number, mostTries = Infinity): Survey {
  const times = upTo(OUTPUTS + 1).map((i) => instance.times[0] + (timeSpan(instance) * i) / OUTPUTS);
  const job = makeJob(instance, { ...BASE_SPEC, times, step: timeSpan(instance) / STEPS, ...spec });
  const walker = fastIntegrator(job);
  const seen: StateSample[][] = times.map(() => []);
  let tries = 0;
  walker.supervisor = (verdict) => (++tries > mostTries ? STOP : verdict);
  for (let path = 0; path < paths; path++) {
    const started = walker.start(path);
    for (let output = 0; started && output < times.length && walker.advance(job.grid.outputRoots[output]); output++) {
      seen[output].push(sightingOf(job, walker));
    }
  }
  return { job, seen, hasSurvived: seen[OUTPUTS].length === paths };
}

/** For each component, that percentile over time of its mean size. */
function sizesOf({ job, seen }: Survey, share: number): number[] {
  return job.system.components.map((_, i) => {
    const sizes = seen.map((paths) => average(paths.map(({ slots }) => Math.abs(slots[i])))).filter((size) => size > 0);
    return Number((percentile(sizes, share) || 1).toPrecision(3));
  });
}

/** Rough paths that explode must not make the tolerance loose. */
const roughSizes = (rough: Survey): number[] => sizesOf(rough, rough.hasSurvived ? 0.5 : 0);

const roughPaths = ({ definition }: Instance): number => (isLarge(definition) ? PATHS / 4 : PATHS);
const lookAt = (instance: Instance, steps: number): Survey =>
  once(instance, ['survey', steps], () => survey(instance, { step: timeSpan(instance) / steps }, roughPaths(instance)));

/** How many times the fastest variable relaxes in the span. `qe` survives many stiff drifts, but not all. */
export function relaxationTimesInSpan(instance: Instance): number {
  const { job, seen, hasSurvived } = lookAt(instance, STEPS);
  if (!hasSurvived) return Infinity;
  const rate = modelEvaluator(job, [fastestRate(jacobianOf(job.system))]);
  const rates = [1, OUTPUTS / 2, OUTPUTS].map((output) => rate(seen[output][0])[0]);
  return rates.some(Number.isNaN) ? Infinity : Math.max(...rates) * timeSpan(instance);
}

/** From implicit steps under a tolerance that is all but relative, and so needs no good scales. */
function guardedSizes({ job }: Survey, rough: readonly number[]): number[] | undefined {
  const { instance, system } = job;
  if (!supportsSystem(stiff, system)) return undefined;
  const scales = rough.map((size) => GUARDED.floor * Math.min(size, 1));
  const paths = isLarge(instance.definition) ? 1 : PATHS / 4;
  const guarded = survey(instance, { method: stiff.name, scales, tol: GUARDED.tol }, paths, GUARDED.tries);
  return guarded.seen[OUTPUTS].length ? sizesOf(guarded, 0.5) : undefined;
}

export function findScales(instance: Instance): number[] {
  return once(instance, 'scales', () => {
    const looks = [STEPS, SECOND_LOOK.steps].map((steps) => lookAt(instance, steps));
    const [first, second] = looks.map(roughSizes);
    const rough = first.map((size, i) => (second[i] > SECOND_LOOK.beyond * size ? second[i] : size));
    const guarded = relaxationTimesInSpan(instance) >= GUARDED.rate * STEPS ? guardedSizes(looks[0], rough) : undefined;
    const isFar = (a: number, b: number): boolean => Math.max(a / b, b / a) > GUARDED.beyond;
    return rough.map((size, i) => (guarded && isFar(size, guarded[i]) ? guarded[i] : size));
  });
}
