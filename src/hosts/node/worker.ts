/**
 * The script of each CPU worker thread that threads.ts starts. Expression graphs cannot be sent between threads, so a
 * thread receives the model's text, and builds the same job (the model compiled for one method, step and seed) itself.
 * It then runs tasks, which are pieces of that job's work, in WebAssembly.
 */
import { isDeepStrictEqual } from 'node:util';
import type { Task } from '../../backends/reference/tasks.js';
import { performTask } from '../../backends/wasm/run-task.js';
import { makeJob, type Job, type JobSpec } from '../../compile/job.js';
import type { Instance, Overrides } from '../../model/definition.js';
import { instanceLike, instantiate } from '../../model/instance.js';
import { readDefinition } from '../../model/parse.js';

/** Some tasks, together with everything that is needed to rebuild their jobs. */
export interface ThreadRequest {
  /** The text of the model. */
  readonly source: string;
  /** The overrides of the instance whose programs all the tasks use. */
  readonly overrides: Overrides;
  /** Each task, with the values that it sets for the parameters. */
  readonly tasks: readonly { readonly set: Overrides['set']; readonly spec: JobSpec; readonly task: Task }[];
}

/**
 * The number of compiled jobs that a thread keeps. A run that compares several step sizes cycles through a few jobs,
 * one for each, and building a job takes as long as running some paths.
 */
const MAX_CACHED_JOBS = 4;

/** The model of the latest request and its jobs, with the most recently used first. */
let cache: { key: string; instance: Instance; jobs: Job[] } | undefined;

/** Runs the tasks of one request. The thread pool calls this. */
export default function handleRequest({ source, overrides, tasks }: ThreadRequest): ReturnType<typeof performTask>[] {
  const key = JSON.stringify([source, overrides]);
  if (cache?.key !== key) cache = { key, instance: instantiate(readDefinition(source), overrides), jobs: [] };
  const current = cache;
  return tasks.map(({ set, spec, task }) => {
    const isWanted = (job: Job): boolean => isDeepStrictEqual([job.spec, job.instance.overrides.set], [spec, set]);
    const job = current.jobs.find(isWanted) ?? makeJob(instanceLike(current.instance, set), spec);
    current.jobs = [job, ...current.jobs.filter((cached) => cached !== job)].slice(0, MAX_CACHED_JOBS);
    return performTask(job, task);
  });
}
