/** Turns the work that the dispatcher has assigned into a task, which is the message that a worker receives. */
import { createHash } from 'node:crypto';
import type { Run } from '../../../run/run.js';
import { canonicalJson } from '../../../stored/sealed-json.js';
import { storePlan, type StoredPlan } from '../../../stored/stored-ensemble.js';
import { once } from '../../../util/memo.js';
import { VERSION } from '../../../util/version.js';
import type { Assignment } from './dispatch.js';
import type { Task } from './protocol.js';

/** With this many hexadecimal digits of a hash, two of a million tasks have the same with a probability of 3e-8. */
const PLANS_ID_LENGTH = 16;

const storedPlanOf = (run: Run): StoredPlan => once(run, 'stored plan', () => storePlan(run.ensemble));

/**
 * Returns the ID of a task. It includes a hash of the keys and the plans of its runs, because a run may restart with
 * another plan. A batch has a `coupling` if its paths run at several step sizes, as for the bias estimate.
 */
export function taskIdOf(runId: string, task: Assignment): string {
  return once(task, 'ID', () => {
    const { first, count, coupling } = task.batch;
    const plans = canonicalJson(task.runs.map(({ key, run }) => [key, storedPlanOf(run)]));
    const plansId = createHash('sha256').update(plans).digest('hex').slice(0, PLANS_ID_LENGTH);
    return [runId, plansId, coupling?.name ?? 'paths', first, count].join('-');
  });
}

/** Returns the message of a task. `shared` holds the fields that are the same for all the tasks of a group of runs. */
export function taskFor({ batch, runs }: Assignment, shared: Pick<Task, 'run' | 'backend' | 'totalSets'>): Task {
  const { instance, ledger } = runs[0].run;
  const { file, source } = instance.definition;
  const [plan, ...otherPlans] = runs.map(({ run }) => storedPlanOf(run));
  return {
    version: VERSION,
    ...shared,
    ensemble: { file, source, plan },
    otherPlans,
    template: (instance.template ?? instance).overrides.set ?? {},
    checkedPaths: runs.map(({ checkedPaths }) => checkedPaths),
    batch,
    anchors: batch.coupling && ledger.couplings[batch.coupling.name]?.anchors,
  };
}
