/** What a worker thread does. Graphs cannot be sent to it, so it reads the model's text itself. */
import { isDeepStrictEqual } from 'node:util';
import type { Task } from '../../backends/reference/tasks.js';
import { performTask } from '../../backends/wasm/run-task.js';
import { makeJob, type Job, type JobSpec } from '../../compile/job.js';
import type { Instance, Overrides } from '../../model/definition.js';
import { instantiate } from '../../model/instance.js';
import { readDefinition } from '../../model/parse.js';

export interface ThreadRequest {
  readonly source: string;
  readonly overrides: Overrides;
  readonly spec: JobSpec;
  readonly task: Task;
}

/** A coupling goes round a few levels, and each takes as long to lay out as some paths take to run. */
const KEPT_JOBS = 4;

let latest: { key: string; instance: Instance; jobs: Job[] } | undefined;

export default function work({ source, overrides, spec, task }: ThreadRequest): ReturnType<typeof performTask> {
  const key = JSON.stringify([source, overrides]);
  if (latest?.key !== key) latest = { key, instance: instantiate(readDefinition(source), overrides), jobs: [] };
  const job = latest.jobs.find((own) => isDeepStrictEqual(own.spec, spec)) ?? makeJob(latest.instance, spec);
  latest.jobs = [...new Set([job, ...latest.jobs])].slice(0, KEPT_JOBS);
  return performTask(job, task);
}
