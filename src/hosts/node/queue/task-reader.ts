/**
 * Builds the ensembles of a task's parameter sets, and validates them as untrusted input. The model is compiled once,
 * at the values that the task names as its template, and all the sets use that program.
 */
import type { Instance, Overrides } from '../../../model/definition.js';
import { instanceLike, instantiateAsIs, parameterLookup, scheduleOf } from '../../../model/instance.js';
import { readDefinition } from '../../../model/parse.js';
import type { Ensemble } from '../../../plan/plan.js';
import { instanceOf } from '../../../run/simulate.js';
import { compatibilityOf } from '../../../sets/executor.js';
import { assertIntact, canonicalJson } from '../../../stored/sealed-json.js';
import { checkBumps, openPlan, settingsOfStored } from '../../../stored/stored-ensemble.js';
import { DEFAULT_CHECKED_PATHS } from '../../../verify/cpu-check.js';
import type { Task } from './protocol.js';

/** Returns the instance of one set. Throws unless its values are valid, and give the template's size and times. */
function checkedInstanceLike(template: Instance, { set, end, every }: Overrides): Instance {
  const { definition } = template;
  const checked = instantiateAsIs(definition, { set, end, every });
  const hasSameSize = definition.sizes.every(
    (name) => parameterLookup(checked)(name) === parameterLookup(template)(name),
  );
  assertIntact(
    hasSameSize && scheduleOf(checked) === scheduleOf(template),
    'one of its parameter sets has another size or other times than its template',
  );
  return instanceLike(template, set);
}

/** Returns a text that is the same for ensembles that can run in one call, and that sum the same statistics. */
const kindOf = ({ job, plan }: Ensemble): string =>
  compatibilityOf(job) + canonicalJson({ ...plan.options, set: undefined });

/** Throws unless the rest of a task fits the ensembles of its sets. */
function checkTask({ batch, checkedPaths, totalSets }: Task, ensembles: readonly Ensemble[]): void {
  const [{ job, plan }] = ensembles;
  const maxSets = batch.coupling ? 1 : totalSets;
  assertIntact(
    ensembles.length <= maxSets && new Set(ensembles.map(kindOf)).size === 1,
    'its parameter sets cannot run together',
  );
  const maxChecked = plan.options.check ?? DEFAULT_CHECKED_PATHS;
  assertIntact(
    checkedPaths.length === ensembles.length && checkedPaths.every((paths) => paths <= maxChecked),
    'its CPU check does not fit its parameter sets',
  );
  // A coupling runs the paths at several step sizes. Each needs one bump (a parameter change) for each sensitivity.
  for (const level of batch.coupling?.levels ?? []) checkBumps(level, job.instance, plan.options);
}

/** Reads tasks. It keeps the template and the ensembles of the latest one, which the next is likely to need again. */
export class TaskReader {
  private template?: { readonly key: string; readonly instance: Instance };
  /** The ensembles, by the JSON of their plans. */
  private ensembles = new Map<string, Ensemble>();

  /** Returns the ensemble of each set of a task, for f64. Throws an `InputError` if the task is invalid. */
  ensemblesOf(task: Task): Ensemble[] {
    const template = this.templateOf(task);
    const known = this.ensembles;
    this.ensembles = new Map();
    const ensembles = [task.ensemble.plan, ...task.otherPlans].map((plan) => {
      const key = JSON.stringify(plan);
      const ensemble = known.get(key) ?? openPlan(plan, (options) => checkedInstanceLike(template, options));
      this.ensembles.set(key, ensemble);
      return ensemble;
    });
    checkTask(task, ensembles);
    return ensembles;
  }

  private templateOf({ run, ensemble: { file, source, plan }, template: set }: Task): Instance {
    const { end, every } = settingsOfStored(plan);
    const key = canonicalJson([run, file, source, set, end, every]);
    if (this.template?.key !== key) {
      this.template = { key, instance: instanceOf(readDefinition(source, file), { set, end, every }) };
      this.ensembles.clear();
    }
    return this.template.instance;
  }
}
