/**
 * Implements `--method auto`. Among the methods that are correct for a model, it picks the one whose paths cost the
 * least at equal bias. There are two stages:
 *
 * 1. `shortlistMethods` orders the candidate methods, from the structure and a test for stiffness (`stiffness.ts`).
 * 2. `chooseCheapestMethod` runs the pilot for the first candidate, and for each other one that could repay its pilot.
 *
 * The pilot (`pilot.ts`) is a short trial run that finds the step at which a method meets the bias target. Costs are
 * counts of arithmetic operations (`cost.ts`). An attempt is one try at a step, which is accepted or rejected.
 */
import type { HostServices } from '../backends/backend.js';
import { longestRootInterval, makeJob, varyJob, type Job } from '../compile/job.js';
import type { Method } from '../methods/method.js';
import {
  candidateMethods,
  chooseMethod,
  methodNamed,
  supportsSystem,
  weakOrder,
  type MethodChoice,
} from '../methods/methods.js';
import { multirate } from '../methods/multirate.js';
import { stiff, stiffGraded } from '../methods/stiff.js';
import { taylorRk4 } from '../methods/taylor-rk4.js';
import { taylor } from '../methods/taylor.js';
import type { Instance } from '../model/definition.js';
import { relativeStepCost } from '../model/size.js';
import { hasConstantCoefficients } from '../system/structure.js';
import { once } from '../util/memo.js';
import type { BiasTarget } from './bias-target.js';
import { attemptCost, measureEffort, outputCost } from './cost.js';
import { fastVariableWarnings, missesLeverage } from './fast-variables.js';
import type { Resolution } from './pilot.js';
import { BASE_SPEC } from './scales.js';
import { STEP_LIMIT } from './step-range.js';
import { COST_MARGIN, hasFastCascade, placeOfImplicitMethod, stiffnessTestJob, suitsMultirate } from './stiffness.js';
import { MAX_TOL } from './tolerance.js';

/** A further pilot must be able to save the run this many operations, which is about what the pilot itself takes. */
const MIN_SAVING_FOR_PILOT = 1e10;
/** A candidate of the same weak order seldom manages with less than this fraction of the steps. */
const MIN_STEP_FRACTION = 1 / 4;
/**
 * Optimistic costs of a candidate's attempt, relative to the current method's. They avoid building hopeless candidates.
 */
const MIN_RELATIVE_ATTEMPT_COST = { taylor: 0.5, others: 0.75 };
/**
 * The factor on the cost of a method whose pilot reached the limit on steps before it met the target. Its step is at
 * least twice too long, and its bias falls slowly.
 */
const STEP_LIMIT_PENALTY = 4;
/**
 * A candidate is less accurate if its bias is this many times larger. Targets differ two- or threefold between pilots.
 */
const WORSE_BIAS_RATIO = 8;

/** The method to try first, and the names of the other candidates in the order in which to consider them. */
export interface Shortlist extends MethodChoice {
  readonly otherCandidates: readonly string[];
}

/** The chosen resolution and method. */
export interface Decision extends Resolution {
  /** The chosen method and the reason for it, if it is not the first one on the shortlist. */
  readonly replacement?: { readonly method: string; readonly reason: string };
}

const isTaylor = (method: Method): boolean => method === taylor || method === taylorRk4;

function buildShortlist(host: HostServices, instance: Instance): Shortlist {
  const { system } = makeJob(instance, BASE_SPEC);
  const candidates = candidateMethods(system);
  // `taylor` multiplies coefficients together. In extreme units, a product can leave the range of f32 when no factor
  // does.
  const skipsTaylor =
    isTaylor(candidates[0].method) &&
    candidates.length > 1 &&
    host.constantOutsideF32(stiffnessTestJob(host, instance, candidates[0].method.name));
  const [first, ...rest] = candidates.slice(skipsTaylor ? 1 : 0);
  const otherNames = rest
    .filter(({ method }) => method.adaptive || !hasFastCascade(host, system))
    .map(({ method }) => method.name);

  const stiffPlace = placeOfImplicitMethod(host, system, first.method);
  if (stiffPlace === 'not stiff') return { ...first, otherCandidates: first.method.adaptive ? otherNames : [] };
  // Where stiffness matters, `multirate` does all that `qe` does, and has none of its errors in a fast linear block.
  const implicitNames = stiffPlace === 'unsuitable' ? [] : [stiff.name];
  if (suitsMultirate(system, stiffPlace !== 'unsuitable')) {
    const adaptiveNames = [first, ...rest].filter(({ method }) => method.adaptive).map(({ method }) => method.name);
    const reason = 'some states are fast, and have a linear drift and additive noise';
    return { method: multirate, reason, otherCandidates: [...adaptiveNames, ...implicitNames] };
  }
  if (stiffPlace === 'first')
    return { method: stiff, reason: 'the system is stiff', otherCandidates: [first.method.name, ...otherNames] };
  return { ...first, otherCandidates: [...implicitNames, ...(first.method.adaptive ? otherNames : [])] };
}

/** Returns the candidate methods for a run. There is only one if the user gives a method, a step or a tolerance. */
export function shortlistMethods(
  host: HostServices,
  instance: Instance,
  { method, step, tol }: { method: string; step?: number; tol?: number },
): Shortlist {
  if (method !== 'auto' || step || tol) return { ...chooseMethod(instance, method, false), otherCandidates: [] };
  return once(instance, 'shortlist', () => buildShortlist(host, instance));
}

/** A candidate method whose pilot has been run. */
interface PilotedMethod {
  /** The job with this method, at the resolution that the pilot chose. */
  readonly job: Job;
  readonly resolution: Resolution;
  /** The operations per path. */
  readonly cost: number;
  /** Whether fast variables may leave a bias that no pilot can see. */
  readonly mayHideBias: boolean;
}

/** Returns whether a candidate could save enough over the best method so far to repay its own pilot. */
function couldRepayPilot(host: HostServices, best: PilotedMethod, name: string, paths: number): boolean {
  const { system, instance, grid, spec, times } = best.job;
  const method = methodNamed(name);
  const bestMethod = methodNamed(spec.method);
  const minSaving = MIN_SAVING_FOR_PILOT * Math.sqrt(relativeStepCost(instance.definition));
  const wouldRepay = (costPerPath: number): boolean =>
    COST_MARGIN * costPerPath < best.cost && paths * (best.cost - costPerPath) > minSaving;

  // The first lower bound on the candidate's cost needs no program. Every method must step to each output and
  // breakpoint. (`grid.roots` is the number of steps that a path takes if none is halved.)
  const unavoidableSteps = varyJob(best.job, { step: Infinity }).grid.roots;
  const relativeCost = isTaylor(method) ? MIN_RELATIVE_ATTEMPT_COST.taylor : MIN_RELATIVE_ATTEMPT_COST.others;
  if (!wouldRepay(unavoidableSteps * attemptCost(best.job) * relativeCost)) return false;
  if (!supportsSystem(method, system)) return false;

  const candidate = varyJob(best.job, { method: name, tol: MAX_TOL });
  // The fixed-step method `qe` is exact for a linear drift and a square-root factor, which its declared order does not
  // show.
  const mayBeMoreAccurate = !method.adaptive || weakOrder(method, system) >= weakOrder(bestMethod, system);
  // With constant coefficients all methods take the same step, and the bias comes from events or functionals alone.
  const mayNeedFewerSteps = mayBeMoreAccurate && !hasConstantCoefficients(system);
  const minSteps = method.fastVariables
    ? unavoidableSteps
    : Math.max(unavoidableSteps, grid.roots * (mayNeedFewerSteps ? MIN_STEP_FRACTION : 1));
  if (!wouldRepay(minSteps * attemptCost(candidate) + times.length * outputCost(candidate))) return false;

  // An explicit method cannot take fewer steps than stability allows, which the rejections of an adaptive one reveal.
  const affordableAttempts = best.cost / attemptCost(candidate);
  const explicit = method.adaptive
    ? candidate
    : varyJob(candidate, { method: candidateMethods(system)[0].method.name });
  if (!bestMethod.fastVariables) return true;
  return 2 * measureEffort(host, explicit, 2 * affordableAttempts).rejections < affordableAttempts / COST_MARGIN;
}

/**
 * Returns whether a candidate misses the targets of the method that it would replace. Its own targets are not enough: a
 * method that spoils a conserved quantity gives that quantity a spread, and therefore a wide target.
 */
function isLessAccurate({ biases = [] }: Resolution, best: Resolution): boolean {
  return biases.some(({ value, error }, i) => {
    const allowed = Math.max(best.targets?.[i] ?? Infinity, Math.abs(best.biases?.[i]?.value ?? 0));
    return Math.abs(value) - error > WORSE_BIAS_RATIO * allowed;
  });
}

/** Returns the reason for which `candidate` should replace `best`, or nothing if it should not. */
function reasonToPrefer(candidate: PilotedMethod, best: PilotedMethod): string | undefined {
  const replaced = best.job.spec.method;
  if (candidate.mayHideBias) return undefined;
  if (best.mayHideBias) return `the long steps of ${replaced} could give the fast variables the wrong distribution`;
  if (COST_MARGIN * candidate.cost > best.cost || isLessAccurate(candidate.resolution, best.resolution))
    return undefined;
  const costRatio = Number((best.cost / candidate.cost).toPrecision(2));
  return `${replaced} would cost ${costRatio} times as much at the same bias`;
}

/**
 * Halves the job's step until its leverage error (`leverage-error.ts`) is small enough, and returns that step. The
 * pilot cannot see this error while a step spans many relaxation times. If no affordable step is short enough, the
 * job's own is kept, and the run warns.
 */
function stepForLeverage(host: HostServices, job: Job, paths: number): number {
  let shortened = job;
  while (missesLeverage(host, shortened, paths)) {
    if (shortened.grid.roots > STEP_LIMIT.perPath / 2) return job.spec.step;
    shortened = varyJob(shortened, { step: longestRootInterval(shortened) / 2 });
  }
  return shortened.spec.step;
}

/**
 * Runs `pilot` for the method of `firstJob`, and for each other candidate that could repay it. Returns the cheapest.
 */
export async function chooseCheapestMethod(
  host: HostServices,
  firstJob: Job,
  otherCandidates: readonly string[],
  { paths, statistics }: BiasTarget,
  pilot: (job: Job) => Promise<Resolution>,
): Promise<Decision> {
  async function resolve(method: string): Promise<Resolution> {
    const resolution = await pilot(varyJob(firstJob, { method }));
    return { ...resolution, step: stepForLeverage(host, varyJob(firstJob, { method, step: resolution.step }), paths) };
  }
  if (!otherCandidates.length) return resolve(firstJob.spec.method);

  async function pilotMethod(method: string): Promise<PilotedMethod> {
    const resolution = await resolve(method);
    const job = varyJob(firstJob, { method, step: resolution.step, tol: resolution.tol });
    const warnings = fastVariableWarnings(host, job, paths, statistics);
    // The graded variant takes short steps before each output, which removes an error that arises only there.
    if (method === stiff.name && warnings.length && warnings.every(({ isAtOutputs }) => isAtOutputs))
      return pilotMethod(stiffGraded.name);
    const cost = measureEffort(host, job).cost * (resolution.hitStepLimit ? STEP_LIMIT_PENALTY : 1);
    return { job, resolution, cost, mayHideBias: warnings.length > 0 };
  }

  let best = await pilotMethod(firstJob.spec.method);
  // If the method changes although no other candidate wins, `stiff` has been replaced by its graded variant.
  let reason = 'the system is stiff, and its fast variables need short steps before each output';
  for (const name of otherCandidates) {
    const deservesPilot = best.mayHideBias
      ? supportsSystem(methodNamed(name), firstJob.system)
      : couldRepayPilot(host, best, name, paths);
    if (!deservesPilot) continue;
    const candidate = await pilotMethod(name);
    const advantage = reasonToPrefer(candidate, best);
    if (advantage) [best, reason] = [candidate, advantage];
  }
  const { method } = best.job.spec;
  return method === firstJob.spec.method ? best.resolution : { ...best.resolution, replacement: { method, reason } };
}
