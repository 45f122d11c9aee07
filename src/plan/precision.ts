/** Whether f32 can hold a job, and what it takes. */
import type { Reservations } from '../backends/platform.js';
import { pathValues } from '../backends/wasm/run-task.js';
import { fastIntegrator } from '../backends/wasm/fast-integrator.js';
import { kernelLimitation } from '../backends/webgpu/kernel-limits.js';
import { refine, type Job } from '../compile/job.js';
import { stepGraphs } from '../compile/program.js';
import { TIME } from '../model/definition.js';
import { once } from '../util/memo.js';
import { standardDeviation, F32_SPACING, isOutsideF32, largest, upTo } from '../util/numbers.js';
import { perturbationPatterns } from './perturbations.js';
import { inspectedOutputs, type SampleSummary, type Presample } from './presample.js';
import { timeSpan } from './scales.js';
import { MIN_F32_TOL } from './tolerance.js';

/** The components whose changes are so small beside themselves that rounding could add up instead of averaging out. */
export function componentsToCompensate({ system, grid }: Job, { slots }: Presample): number[] {
  return upTo(system.components.length).filter((i) => {
    const isTiny = ({ centre, spread }: SampleSummary): boolean =>
      spread / Math.sqrt(grid.roots) < 2 ** -11 * Math.abs(centre);
    return system.components[i].diffusion.size === 0 || isTiny(slots[slots.length - 1][i]);
  });
}

/** A spread that shrinks with the step, like that of a conserved quantity, is the method's and not the model's. */
function isSpreadAnError(job: Job, cell: number): boolean {
  const paths = 16;
  const levels = once(job, 'levels', () =>
    [job, refine(job, 2)].map((level) => pathValues(level, { first: 0, count: paths })),
  );
  const [coarse, fine] = levels.map(({ values }) =>
    standardDeviation([...values.subarray(cell * paths, (cell + 1) * paths)]),
  );
  return fine < 0.6 * coarse;
}

/** For each channel, the size of the states that go into it at the end. It exceeds the channel's where they cancel. */
function sizesGoingIn(job: Job, slots: readonly SampleSummary[]): number[] {
  const walker = fastIntegrator(job);
  const observe = (factors: readonly number[], by: number): number[] => {
    slots.forEach(({ centre }, s) => {
      const size = job.system.components[s]?.logarithmic ? Math.abs(centre) + 1 : centre;
      walker.slots[s] = centre + (factors[s] ? factors[s] * by * size : 0);
    });
    walker.observe(inspectedOutputs(job).at(-1) as number);
    return [...walker.observed];
  };
  const centre = observe([], 0);
  const moves = perturbationPatterns(job.system.components.length).map((factors) => [
    observe(factors, 1e-9),
    observe(factors, -1e-9),
  ]);
  // The smaller of the two moves, so that the edge of a payoff does not count.
  return centre.map((value, c) =>
    largest(moves.map((both) => Math.min(...both.map((row) => Math.abs(row[c] - value) || 0)) / 1e-9)),
  );
}

export function findGpuLimitations(job: Job, { cells, slots }: Presample, paths: number): Reservations {
  const { program, spec, channels, instance, system, times } = job;
  const objection = kernelLimitation(job);
  if (objection) return { obstacle: objection };
  if (program.adaptive && spec.tol < MIN_F32_TOL)
    return { obstacle: `--tol ${spec.tol} is below ${MIN_F32_TOL}, the precision that f32 allows` };
  if (stepGraphs(program).some((node) => node.families & TIME) && Math.abs(times[0]) > 1e3 * timeSpan(job)) {
    return { obstacle: 'the equations use t, which starts too far from 0 for the precision of f32' };
  }

  // Rounding adds spacing^2/12 to a variance, which must stay well under the variance's standard error.
  const finest = Math.sqrt(Math.min(3 * Math.sqrt(2 / paths), 0.1));
  // A spread near f64's own rounding is no spread.
  const isBlurred = ({ centre, spread }: SampleSummary): boolean =>
    spread > 1e-13 * Math.abs(centre) && F32_SPACING * Math.abs(centre) > finest * spread;
  // Beyond 2^24, f32 loses a jump of 1 altogether.
  const isUncountable = ({ centre, spread }: SampleSummary): boolean =>
    Math.abs(centre) > 2 ** 23 && spread < 0.01 * Math.abs(centre);
  const magnitude = (extents: readonly SampleSummary[]): number =>
    largest(extents.map(({ centre, spread }) => Math.abs(centre) + spread));
  for (const [i, { name, diffusion }] of system.components.entries()) {
    const course = slots.map((row) => row[i]);
    if (isOutsideF32(magnitude(course)))
      return { obstacle: `${name} is outside the range of f32; other units would help` };
    if (program.repeatSlot !== undefined && instance.definition.states[i]?.jumps.size && course.some(isUncountable))
      return { obstacle: `${name} is too large beside its changes for the precision of f32` };
    if (diffusion.size && course.every(isBlurred))
      return { obstacle: `the noise of ${name} is too small beside its value for the precision of f32` };
  }
  const goingIn = sizesGoingIn(job, slots[slots.length - 1]);
  let caveat: string | undefined;
  for (const [channel, { name }] of instance.definition.observables.entries()) {
    const course = times.map((_, output) => cells[output * channels + channel]);
    if (isOutsideF32(magnitude(course)))
      return { obstacle: `${name} is outside the range of f32; other units would help` };
    const last = times.length - 1;
    const blurred = upTo(times.length).filter(
      (output) =>
        isBlurred(course[output]) || (output === last && isBlurred({ ...course[last], centre: goingIn[channel] })),
    );
    if (!blurred.length || isSpreadAnError(job, blurred[blurred.length - 1] * channels + channel)) continue;
    const text = `the spread of ${name} is too small beside the values that make it up for the precision of f32`;
    if (blurred.length > 0.1 * times.length || blurred.includes(last)) return { obstacle: text };
    caveat ??= `At ${blurred.length} of the outputs, from t = ${times[blurred[0]]}, ${text}, so its variance there is not reliable. --backend cpu has f64.`;
  }
  return { caveat };
}
