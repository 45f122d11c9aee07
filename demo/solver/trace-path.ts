/** Integrates a single path on the CPU and records every step attempt, for the demo's plot of step lengths. */
import { PathIntegrator, STOP } from '../../src/backends/reference/integrator.js';
import { ACCEPT, Input } from '../../src/backends/reference/stages.js';
import type { Job } from '../../src/compile/job.js';
import { reportedObservables } from '../../src/model/observables.js';
import { observedValue } from '../../src/report/path-values.js';
import type { PathTrace } from '../shared/protocol.js';

/** A trace is cut off after this many attempts, so that the page stays responsive. */
const MAX_ATTEMPTS = 20_000;
/** The number of paths among which `findBusiestPath` chooses. */
const CANDIDATE_PATHS = 32;

/** Returns the index of the path that has the most rejected steps among the first few. */
export function findBusiestPath(job: Job): number {
  const integrator = new PathIntegrator(job);
  const rejections = Array.from({ length: CANDIDATE_PATHS }, (_, path) => {
    // `roots` is the number of steps in the coarsest time grid, so this runs the path to its end.
    if (integrator.start(path)) integrator.advance(job.grid.roots);
    return integrator.halvings;
  });
  return rejections.indexOf(Math.max(...rejections));
}

/** Integrates the path with the given index in double precision, and returns its attempts and its values. */
export function tracePath(job: Job, path: number): PathTrace {
  const trace: PathTrace = { path, adaptive: job.program.adaptive, attempts: [], points: [] };

  // An integrator evaluates the observables only at output times. To evaluate them after every step, a second
  // integrator has a single output time, which is moved to the end of the step, and is given a copy of the path's
  // state.
  const observerTimes = [0];
  const observer = new PathIntegrator({ ...job, times: observerTimes });
  const recordPoint = (time: number, slots: Float64Array): void => {
    observerTimes[0] = time;
    // The slots are the numbers that a path carries between steps. Root 0, node 1 is the position of the first step.
    observer.resume(path, { root: 0, node: 1, slots: [...slots] });
    if (!observer.observe(0)) return;
    const values = reportedObservables(job.instance.definition).map((_, observable) =>
      observedValue(job, observable, (channel) => observer.observed[channel]),
    );
    trace.points.push({ time, values });
  };

  const integrator = new PathIntegrator(job);
  // The supervisor is called after every step attempt, with the verdict on it. Returning `STOP` abandons the path.
  integrator.supervisor = (verdict) => {
    if (trace.attempts.length === MAX_ATTEMPTS) return STOP;
    const start = integrator.inputs[Input.time];
    const length = integrator.inputs[Input.length];
    trace.attempts.push({ start, length, accepted: verdict === ACCEPT });
    if (verdict === ACCEPT) recordPoint(start + length, integrator.proposed);
    return verdict;
  };
  const hasStarted = integrator.start(path);
  if (hasStarted) recordPoint(job.times[0], integrator.slots);
  const hasFinished = hasStarted && job.times.every((_, output) => integrator.advanceAndObserve(output));
  if (!hasFinished)
    trace.note = integrator.failure ? `The path failed: ${integrator.failure.reason}.` : 'Later steps are not shown.';
  return trace;
}
