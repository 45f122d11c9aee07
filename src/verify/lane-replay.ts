/**
 * Replays a few steps of a GPU lane in f64, for the CPU check. A lane is the storage of one path on the device, and its
 * slots are the numbers that the path carries between steps. A replay starts from the lane's own slots and follows the
 * lane's own decisions to accept or reject steps. It can also be perturbed by errors of the size of f32 rounding.
 */
import type { TracedStretch } from '../backends/backend.js';
import { STOP, type PathIntegrator } from '../backends/reference/integrator.js';
import { ACCEPT, Input, MUST_HALVE } from '../backends/reference/stages.js';
import type { Job } from '../compile/job.js';
import { ZERO } from '../symbolic/build.js';
import { once } from '../util/memo.js';
import { F32_SPACING } from '../util/numbers.js';

/** The relative error that the CPU check allows in any f32 value, for the rounding of the operations that led to it. */
export const ROUNDING_ALLOWANCE = 16 * F32_SPACING;
/** An error this small is always allowed, since it is near the smallest normal number of f32. */
export const F32_UNDERFLOW = 1e-37;
/** The constants of a 32-bit linear congruential generator, which is random enough for perturbations. */
const LCG = { multiplier: 1664525, increment: 1013904223 };
/** 2^32 divided by the golden ratio. Its multiples give well separated seeds. */
const SEED_SPACING = 0x9e3779b9;

/** The state of the generator behind {@link perturbProposedSlots}, which is a signed 32-bit integer. */
interface RandomState {
  state: number;
}

/** Returns the pairs of a component's index and the place of one of its bounds. */
function boundsBySlot({ system }: Job): { slot: number; bound: number }[] {
  return once(system, 'bounds by slot', () =>
    system.components.flatMap((component, slot) =>
      component.bounds.map(({ location }) => ({ slot, bound: system.sampler.constantValue(location) })).reverse(),
    ),
  );
}

/**
 * Returns whether f32 holds a slot's value without rounding. That is so for the whole numbers of counts, signs and
 * bounds. A state with a drift that has come to rest at a whole number is no more exact than at any other value.
 */
function isExactValue(job: Job, slot: number, value: number): boolean {
  if (!Number.isInteger(value)) return false;
  const hasDrift = (job.system.components[slot]?.itoDrift ?? ZERO) !== ZERO;
  return !hasDrift || value === 0 || boundsBySlot(job).some((pair) => pair.slot === slot && pair.bound === value);
}

/** Moves each slot that the latest attempt proposed by a random amount, up to `size` × (|value| + 4 |change|). */
export function perturbProposedSlots(
  { job, proposed, slots }: PathIntegrator,
  size: number,
  random: RandomState,
): void {
  for (let s = 0; s < proposed.length; s++) {
    random.state = (Math.imul(random.state, LCG.multiplier) + LCG.increment) | 0;
    if (proposed[s] === slots[s] || isExactValue(job, s, proposed[s])) continue;
    proposed[s] += size * (random.state / 2 ** 31) * (Math.abs(proposed[s]) + 4 * Math.abs(proposed[s] - slots[s]));
  }
}

/** Moves each state that is on a bound in f32 onto that bound in f64. It changes the given slots. */
function snapToBounds(job: Job, slots: number[] | Float64Array): void {
  for (const { slot, bound } of boundsBySlot(job)) if (Math.fround(bound) === slots[slot]) slots[slot] = bound;
}

/**
 * Returns a lane's slots as f64 holds them: snapped to bounds, and with each compensated sum merged into one number.
 */
export function toF64Slots(job: Job, slots: ArrayLike<number>): number[] {
  const values = Array.from(slots);
  snapToBounds(job, values);
  for (const [remainderSlot, mainSlot] of job.program.remainderOf) {
    values[mainSlot] += values[remainderSlot];
    values[remainderSlot] = 0;
  }
  return values;
}

/** Perturbs the starting slots and the clock of a replay, as rounding them to f32 would. */
function perturbStart(integrator: PathIntegrator, random: RandomState): void {
  // The slots are treated as the result of a step from zero.
  integrator.proposed.set(integrator.slots);
  integrator.slots.fill(0);
  perturbProposedSlots(integrator, F32_SPACING / 2, random);
  integrator.slots.set(integrator.proposed);
  integrator.clockFactor = 1 + F32_SPACING * (random.state / 2 ** 31);
}

/** What a replay found in one attempt at a step. */
export interface ReplayedAttempt {
  /** The replay's own verdict, which it did not act on. */
  readonly verdict: number;
  /** The estimate of the step's relative error. */
  readonly error: number;
}

/** The outcome of a replay. */
interface Replay {
  /** The slots at the end of the stretch. */
  readonly slots: number[];
  readonly attempts: readonly ReplayedAttempt[];
}

/**
 * Replays a stretch of a lane's steps. Variant 0 is unperturbed, and each other variant has perturbations of its own.
 */
export function replayStretch(
  integrator: PathIntegrator,
  path: number,
  { before, after, decisions }: TracedStretch,
  variant: number,
): Replay {
  const { job } = integrator;
  const isPerturbed = variant > 0;
  const random = { state: Math.imul(variant, SEED_SPACING) };
  integrator.resume(path, { ...before, slots: toF64Slots(job, before.slots) });
  if (isPerturbed) perturbStart(integrator, random);

  const attempts: ReplayedAttempt[] = [];
  // The integrator calls its supervisor after each attempt with its own verdict, and obeys the verdict that is
  // returned.
  integrator.supervisor = (verdict) => {
    if (attempts.length === decisions.length) return STOP;
    const laneAccepted = decisions[attempts.length];
    attempts.push({ verdict, error: integrator.inputs[Input.error] });
    if (isPerturbed) perturbProposedSlots(integrator, 4 * F32_SPACING, random);
    if (laneAccepted) return ACCEPT;
    return verdict === ACCEPT ? MUST_HALVE : verdict;
  };
  integrator.advance(Math.min(after.root + 1, job.grid.roots));
  integrator.supervisor = undefined;
  integrator.clockFactor = 1;
  return { slots: toF64Slots(job, integrator.slots), attempts };
}

/**
 * Computes in f64 the channels (the observables and their sensitivities) of a lane that has the given slots at an
 * output.
 */
export function observeLane(integrator: PathIntegrator, slots: readonly number[], output: number): number[] {
  // This runs for thousands of lanes, so it copies no more than it must, and avoids the slow `Array.from`.
  integrator.slots.set(slots);
  snapToBounds(integrator.job, integrator.slots);
  integrator.observe(output);
  const values: number[] = [];
  for (let c = 0; c < integrator.observed.length; c++) values.push(integrator.observed[c]);
  return values;
}
