/**
 * A family of a fit's row groups: those that have the same output times, observables and size, and so differ only in
 * the values of some parameters. They are parameter sets in the sense of `sets/`, and run together as the points of a
 * sweep do. So do the bumped copies of them that a Jacobian needs.
 */
import type { Platform } from '../../backends/platform.js';
import { needsLearning } from '../../estimators/learning-stages.js';
import type { Instance, Variant } from '../../model/definition.js';
import { instanceLike, scheduleOf } from '../../model/instance.js';
import type { Plan } from '../../plan/plan.js';
import { planRequestOf, type Settings } from '../../run/settings.js';
import { planRun } from '../../run/simulate.js';
import { partitionFamily } from '../../sets/partition.js';
import { chooseSharedResolution, withResolution } from '../../sets/resolution.js';
import { reconcile } from '../../sets/sample.js';
import { MAX_FULLY_MEASURED_SETS } from '../../sets/set-batch.js';
import { signatureOf } from '../../sets/signature.js';
import { SetModels, surveySets } from '../../sets/survey.js';
import { rowTable } from '../../sets/table.js';
import { Templates } from '../../sets/templates.js';
import type { Quantity } from '../../statistics/statistic.js';
import { groupBy } from '../../util/group-by.js';
import { once, pairOf } from '../../util/memo.js';
import { upTo } from '../../util/numbers.js';
import type { CheckedRow } from './data.js';
import type { Point, RowGroup } from './row-groups.js';

/** Returns the output times of a group after the start, in increasing order. */
const outputTimesOf = (group: RowGroup, { times }: Instance): number[] =>
  [...group.times].filter((time) => time > times[0]).sort((a, b) => a - b);

/** Returns whether the compiler can be expected to treat two instances alike, if their values are close. */
const areAlike = (a: Instance, b: Instance): boolean =>
  signatureOf(a) === signatureOf(b) && scheduleOf(a) === scheduleOf(b);

/** Some row groups that run together. */
export class GroupFamily {
  /** The model with the groups' times and variants. Its definition is shared by all points. */
  private readonly models: SetModels;

  constructor(
    model: Instance,
    readonly groups: readonly RowGroup[],
  ) {
    const at = outputTimesOf(groups[0], model);
    const overrides = { set: model.overrides.set, end: at.at(-1), at, variants: [...groups[0].variants.values()] };
    this.models = new SetModels(model.definition, rowTable([{ set: {} }]), overrides);
  }

  /**
   * Returns a plan for each group at `point`. One group gets the plan of an ordinary run. Several share a method and a
   * resolution, which pilots choose at the extreme ones.
   */
  async plan(platform: Platform, point: Point, rows: readonly CheckedRow[], fitSettings: Settings): Promise<Plan[]> {
    // The step only has to be small enough for the statistics that are in the data.
    const fitted = new Set(
      this.groups.flatMap(({ rows: ofGroup, variants }) =>
        ofGroup.map(
          ({ index, variantKey }) => `${rows[index].statistic} ${(variants.get(variantKey) as Variant).name}`,
        ),
      ),
    );
    const isTargeted = ({ statistic, listings }: Quantity): boolean =>
      fitted.has(`${statistic === 'derived' ? 'mean' : statistic} ${listings[0].observable}`);
    const targeted = { ...fitSettings, isTargeted };
    let settings: Settings = targeted;

    const models = this.modelsAt(point);
    const sets = upTo(this.groups.length);
    let instances = sets.map((set) => models.instanceAt(set));
    const sharesPlan = sets.length > 1 && !needsLearning(instances[0], planRequestOf(settings).options);
    if (sharesPlan) {
      const piloted = sets.length <= MAX_FULLY_MEASURED_SETS ? sets : (await surveySets(models)).space.extremes(sets);
      const pilotedInstances = piloted.map((set) => instances[set]);
      settings = withResolution(
        settings,
        await chooseSharedResolution(platform, pilotedInstances, instances, settings),
      );
      instances = await this.instancesAt(point, settings.method);
    }
    const plans: Plan[] = [];
    for (const instance of instances) plans.push(await planRun(platform, instance, settings));
    return sharesPlan ? reconcile(plans) : plans;
  }

  /** Returns the model of each group at a point. Those that compile to the same program for `method` share it. */
  private instancesAt(point: Point, method: string): Promise<Instance[]> {
    return once(pairOf(this, point), method, () => this.partition(point, method));
  }

  /**
   * Returns the same for a point that is a small bump away from `centre`. A group keeps the program that it has there,
   * unless the bump leaves a special value such as 0.
   */
  instancesNear(point: Point, centre: Point, method: string): Promise<Instance[]> {
    return once(pairOf(this, point), method, async () => {
      if (point === centre) return this.partition(point, method);
      const atCentre = await this.instancesAt(centre, method);
      const models = this.modelsAt(point);
      const instances = atCentre.map((_, set) => models.instanceAt(set));
      if (!instances.every((instance, set) => areAlike(instance, atCentre[set]))) return this.partition(point, method);
      return instances.map((instance, set) => ({ ...instance, template: atCentre[set].template }));
    });
  }

  private async partition(point: Point, method: string): Promise<Instance[]> {
    const models = this.modelsAt(point);
    const { families, space } = await surveySets(models);
    const instances: Instance[] = [];
    for (const family of families) {
      const { definition } = models.instanceAt(family.sets[0]);
      const templates = once(definition, ['templates', method], () => new Templates(method, false));
      for (const [template, sets] of partitionFamily(models, space, family, templates).setsByTemplate)
        for (const set of sets) instances[set] = instanceLike(template, models.valuesAt(set));
    }
    return instances;
  }

  private modelsAt(point: Point): SetModels {
    return this.models.withTable(rowTable(this.groups.map(({ set }) => ({ set: { ...point, ...set } }))));
  }
}

/** Sorts the row groups of a fit into families. */
export function familiesOf(model: Instance, groups: readonly RowGroup[]): GroupFamily[] {
  const keyOf = (group: RowGroup): string =>
    JSON.stringify([
      outputTimesOf(group, model),
      [...group.variants.values()],
      Object.keys(group.set),
      model.definition.sizes.map((name) => group.set[name]),
    ]);
  return groupBy(groups, keyOf).map((ofFamily) => new GroupFamily(model, ofFamily));
}
