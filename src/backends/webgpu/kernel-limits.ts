import type { Job } from '../../compile/job.js';
import { stepGraphs } from '../../compile/program.js';
import { GROUP } from '../../statistics/sums.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { topologicalOrder } from '../../symbolic/node.js';
import { isOutsideF32 } from '../../util/numbers.js';
import { generateWgsl } from './generate-wgsl.js';
import { FIRST_SLOT_PLANE } from './lane-layout.js';
import { maxTableRoots } from './schedule.js';
import { MAX_VARIABLE_WORDS, adaptiveStepperWords, WORKGROUP_SIZE } from './kernel-sources.js';
import { MAX_BINDING_WORDS, lanesThatFit } from './slices.js';
import { MAX_FIXED_VALUES } from './workspace.js';

/** Drivers take minutes to compile a longer step. */
const MOST_OPERATIONS = 100_000;

/** Why a kernel cannot hold a job, on any device. */
export function kernelLimitation(job: Job): string | undefined {
  const { fixed, looped, inlinedSize: size } = generateWgsl(job.program);
  if (size > MOST_OPERATIONS || fixed.length > MAX_FIXED_VALUES)
    return `a step has ${size} operations and ${fixed.length} constants, too many for a kernel`;
  if (maxTableRoots(job, 1) < 1) return 'it has too many observables, sensitivities or switches for a kernel';
  if (adaptiveStepperWords(job) > MAX_VARIABLE_WORDS)
    return `a path's states and noises need ${4 * adaptiveStepperWords(job)} bytes of variables, and a kernel has ${4 * MAX_VARIABLE_WORDS} for them`;
  if (looped && looped.iterationsPerAttempt > looped.iterationBudget)
    return 'the loops of a step are too long for a kernel';
  if (
    looped &&
    (lanesThatFit(looped, 'texels') < WORKGROUP_SIZE ||
      (FIRST_SLOT_PLANE + looped.stateWords + (job.bridge?.words ?? 0)) * GROUP > MAX_BINDING_WORDS)
  )
    return "a path has too many states, observables or sensitivities for a kernel's buffers";
  const constant = constantOutsideF32(job);
  return constant
    ? `the constant ${constant.toPrecision(3)} is outside the range of f32; other units would help`
    : undefined;
}

export function constantOutsideF32(job: Job): number | undefined {
  const { fixed, looped } = generateWgsl(job.program);
  const computed = new Set(looped?.numbers ?? fixed);
  const literals = topologicalOrder(stepGraphs(job.program), (node) => computed.has(node)).filter(
    ({ op }) => op === 'constant',
  );
  return evaluator([...computed, ...literals])(job.valueAt(0))
    .filter(Number.isFinite)
    .find(isOutsideF32);
}
