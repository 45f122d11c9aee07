/** Follows one path in f64, and notes every step that it tries. */
import { ACCEPT, Input } from '../../src/backends/reference/compile.js';
import { STOP, PathIntegrator } from '../../src/backends/reference/integrator.js';
import type { Job } from '../../src/compile/job.js';
import type { Walk } from '../protocol.js';

const MOST_TRIES = 20_000;

const CANDIDATES = 32;

/** Of the first few paths, the one that has the most steps rejected. */
export function busiestPath(job: Job): number {
  const walker = new PathIntegrator(job);
  const halvings = Array.from({ length: CANDIDATES }, (_, path) => {
    if (walker.start(path)) walker.advance(job.grid.roots);
    return walker.halvings;
  });
  return halvings.indexOf(Math.max(...halvings));
}

export function walk(job: Job, path: number): Walk {
  const record: Walk = { path, adaptive: job.program.adaptive, tries: [], points: [] };
  const walker = new PathIntegrator(job);
  // A second walker, whose only output moves, observes between the real outputs.
  const clock = [0];
  const observer = new PathIntegrator({ ...job, times: clock });
  const observe = (time: number, slots: Float64Array): void => {
    clock[0] = time;
    observer.resume(path, { root: 0, node: 1, slots: [...slots] });
    if (observer.observe(0)) record.points.push({ time, values: [...observer.observed] });
  };
  walker.supervisor = (verdict) => {
    if (record.tries.length === MOST_TRIES) return STOP;
    const [start, length] = [walker.inputs[Input.time], walker.inputs[Input.length]];
    record.tries.push({ start, length, accepted: verdict === ACCEPT });
    if (verdict === ACCEPT) observe(start + length, walker.proposed);
    return verdict;
  };
  const started = walker.start(path);
  if (started) observe(job.times[0], walker.slots);
  if (!started || !job.times.every((_, output) => walker.advanceAndObserve(output)))
    record.note = walker.failure ? `It failed: ${walker.failure.reason}.` : 'Its later steps are not shown.';
  return record;
}
