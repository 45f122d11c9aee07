/** What `auto` takes: of the methods that are right for a model, the one whose paths cost the least at equal bias. */
import type { HostServices } from '../backends/backend.js';
import { makeJob, varyJob, type Job } from '../compile/job.js';
import {
  candidateMethods,
  chooseMethod,
  methodNamed,
  supportsSystem,
  weakOrder,
  type MethodChoice,
} from '../methods/methods.js';
import { stiff, stiffGraded } from '../methods/stiff.js';
import { taylor } from '../methods/taylor.js';
import type { Instance } from '../model/definition.js';
import { relativeStepCost } from '../model/size.js';
import { hasConstantCoefficients } from '../system/structure.js';
import { once } from '../util/memo.js';
import { measureEffort, outputCost, attemptCost } from './cost.js';
import { fastVariableWarnings } from './fast-variables.js';
import type { BiasTarget, Resolution } from './pilot.js';
import { findScales, BASE_SPEC, relaxationTimesInSpan, timeSpan } from './scales.js';
import { MAX_TOL } from './tolerance.js';

/** Few models need fewer steps, so one that cannot even take these is limited by stability. */
const ROUGH_STEPS = 64;
/** Of the planned steps: with fewer rejections than the least, an explicit method is at ease; the most end the trial. */
const REJECTIONS = { least: 0.25, most: 32 };
/** A further pilot must be able to save the run this many operations, which is about what it takes itself. */
const WORTH_A_PILOT = 1e10;
/** A rival of the same weak order seldom does with fewer than this share of the steps. */
const FEWEST_STEPS = 1 / 4;
/** Pilots differ by this much by chance, and costs are no better known. */
const MARGIN = 1.2;
/** A pilot that stops at its ceiling is at least a factor of two short, in a bias that falls slowly. */
const CEILING_COST = 4;
/** Targets from a few hundred paths differ by a factor of two or three between pilots. */
const WORSE_BIAS = 8;

export interface Shortlist extends MethodChoice {
  readonly otherCandidates: readonly string[];
}

/** A resolution, and the method that it is for where that is not the first choice. */
export interface Decision extends Resolution {
  readonly replacement?: { readonly method: string; readonly reason: string };
}

/** Runs an explicit and an implicit method at long steps and the loosest tolerance, where only stability counts. */
function shortlist(host: HostServices, instance: Instance): Shortlist {
  const { system } = makeJob(instance, BASE_SPEC);
  const rough = (method: string): Job => {
    const ends = [instance.times[0], instance.times[instance.times.length - 1]];
    const step = timeSpan(instance) / ROUGH_STEPS;
    return makeJob(instance, {
      ...BASE_SPEC,
      method,
      times: ends,
      step,
      tol: MAX_TOL,
      scales: findScales(host, instance),
    });
  };
  const all = candidateMethods(system);
  // In extreme units, a product of coefficients may leave the range of f32 where none of them does.
  const isUnfit = all[0].method === taylor && all.length > 1 && host.constantOutsideF32(rough(taylor.name));
  const [first, ...others] = all.slice(isUnfit ? 1 : 0);
  const rivals = others.map(({ method }) => method.name);
  // Fixed steps are never rejected, so only their pilot shows what stiffness costs them.
  if (!first.method.adaptive) {
    const mayBeStiff = !first.method.endsAtJumps && relaxationTimesInSpan(host, instance) > ROUGH_STEPS / 2;
    return { ...first, otherCandidates: mayBeStiff ? [stiff.name] : [] };
  }
  const explicit = rough(first.method.name);
  const planned = Math.max(explicit.grid.roots, instance.times.length / 2);
  const effort = measureEffort(host, explicit, REJECTIONS.most * planned);
  const isAtEase = effort.rejections < REJECTIONS.least * planned && !effort.hasFailed;
  if (isAtEase || !supportsSystem(stiff, system)) return { ...first, otherCandidates: rivals };
  const implicit = rough(stiff.name);
  const { cost, hasFailed } = measureEffort(host, implicit, REJECTIONS.most * planned);
  if (hasFailed) return { ...first, otherCandidates: rivals };
  if (!effort.hasFailed && Math.max(cost, instance.times.length * attemptCost(implicit)) * MARGIN > effort.cost)
    return { ...first, otherCandidates: [stiff.name, ...rivals] };
  return { method: stiff, reason: 'the system is stiff', otherCandidates: [first.method.name, ...rivals] };
}

export function shortlistMethods(
  host: HostServices,
  instance: Instance,
  request: { method: string; step?: number; tol?: number },
): Shortlist {
  const { method, step, tol } = request;
  if (method !== 'auto' || step || tol) return { ...chooseMethod(instance, method, false), otherCandidates: [] };
  return once(instance, 'shortlist', () => shortlist(host, instance));
}

interface Entrant {
  readonly job: Job;
  readonly resolution: Resolution;
  readonly cost: number;
  /** Whether fast variables may leave a bias that no pilot sees. */
  readonly isDoubtful: boolean;
}

/** Whether a rival could save enough to repay its pilot. */
function isPromising(host: HostServices, best: Entrant, name: string, paths: number): boolean {
  const { job, cost } = best;
  const [method, { system, instance, grid, spec }] = [methodNamed(name), job];
  const isWorthIt = (least: number): boolean =>
    MARGIN * least < cost && paths * (cost - least) > WORTH_A_PILOT * Math.sqrt(relativeStepCost(instance.definition));
  const natural = varyJob(job, { step: Infinity }).grid.roots;
  if (!isWorthIt(natural * attemptCost(job) * (name === taylor.name ? 0.5 : 0.75)) || !supportsSystem(method, system))
    return false;
  const rival = varyJob(job, { method: name, tol: MAX_TOL });
  // `qe` is exact in a linear drift and a square-root factor, which its declared order does not tell.
  const isSharper = !method.adaptive || weakOrder(method, system) >= weakOrder(methodNamed(spec.method), system);
  // Where all methods take the same step, the bias is that of events or functionals, and none of them has less.
  const mayGain = isSharper && !hasConstantCoefficients(system);
  const steps = method.fastVariables ? natural : Math.max(natural, grid.roots * (mayGain ? FEWEST_STEPS : 1));
  if (!isWorthIt(steps * attemptCost(rival) + job.times.length * outputCost(rival))) return false;
  // An explicit method cannot take fewer steps than stability allows.
  const affordable = cost / attemptCost(rival);
  const explicit = method.adaptive ? rival : varyJob(rival, { method: candidateMethods(system)[0].method.name });
  return (
    !methodNamed(spec.method).fastVariables ||
    2 * measureEffort(host, explicit, 2 * affordable).rejections < affordable / MARGIN
  );
}

/**
 * A method that spoils a conserved quantity gives it a spread, and with that a wide target of its own. So a rival is
 * also held to the targets of the method that it would replace.
 */
function isLessAccurate({ biases = [] }: Resolution, best: Resolution): boolean {
  return biases.some(({ value, error }, i) => {
    const allowed = Math.max(best.targets?.[i] ?? Infinity, Math.abs(best.biases?.[i]?.value ?? 0));
    return Math.abs(value) - error > WORSE_BIAS * allowed;
  });
}

/** Runs `pilot` for the first choice, and then for each rival that could repay it. */
export async function chooseCheapestMethod(
  host: HostServices,
  first: Job,
  rivals: readonly string[],
  { paths, statistics }: BiasTarget,
  pilot: (job: Job) => Promise<Resolution>,
): Promise<Decision> {
  if (!rivals.length) return pilot(first);
  const enter = async (method: string): Promise<Entrant> => {
    const resolution = await pilot(varyJob(first, { method }));
    const job = varyJob(first, { method, step: resolution.step, tol: resolution.tol });
    const doubts = fastVariableWarnings(host, job, paths, statistics);
    if (method === stiff.name && doubts.length && doubts.every(({ isAtOutputs }) => isAtOutputs))
      return enter(stiffGraded.name);
    const cost = measureEffort(host, job).cost * (resolution.hitStepLimit ? CEILING_COST : 1);
    return { job, resolution, cost, isDoubtful: doubts.length > 0 };
  };
  let best = await enter(first.spec.method);
  let reason = 'the system is stiff, and its fast variables need short steps before each output';
  for (const name of rivals) {
    if (best.isDoubtful ? !supportsSystem(methodNamed(name), first.system) : !isPromising(host, best, name, paths))
      continue;
    const rival = await enter(name);
    const isWorse = MARGIN * rival.cost > best.cost || isLessAccurate(rival.resolution, best.resolution);
    if (rival.isDoubtful || (!best.isDoubtful && isWorse)) continue;
    const [loser, saving] = [best.job.spec.method, Number((best.cost / rival.cost).toPrecision(2))];
    reason = best.isDoubtful
      ? `the long steps of ${loser} would not give the fast variables their law`
      : `${loser} would cost ${saving} times as much at the same bias`;
    best = rival;
  }
  const { method } = best.job.spec;
  return method === first.spec.method ? best.resolution : { ...best.resolution, replacement: { method, reason } };
}
