/** The model's value for every row of a fit, from as few ensembles as can give them. */
import type { Platform } from '../../backends/platform.js';
import { fixedCount, fixedCountWithoutBias } from '../../estimators/fixed-count.js';
import type { Estimator } from '../../estimators/estimator.js';
import { newLedger } from '../../estimators/ledger.js';
import type { Instance, Overrides, Variant } from '../../model/definition.js';
import { instantiate } from '../../model/instance.js';
import { parametersAffectingPaths } from '../../model/variants.js';
import type { Plan } from '../../plan/plan.js';
import { localExecutor } from '../../run/local-executor.js';
import type { Result } from '../../run/result.js';
import { Run } from '../../run/run.js';
import type { Settings } from '../../run/settings.js';
import { planRun } from '../../run/simulate.js';
import { RunError, InputError } from '../../util/errors.js';
import type { Quantity } from '../../statistics/statistic.js';
import { sanitiseText } from '../../util/text.js';
import type { CheckedRow } from './data.js';

/** Of one ensemble. Each observable is computed at every output, and Sobol points allow 62,500 such cells. */
const MOST_VARIANTS = 128;
const MOST_CELLS = 60_000;

/** The fit judges the bias of its own rows, and not that of every statistic at every output. */
const withBias: Estimator = { ...fixedCount, conclude: () => ({ warnings: [] }) };

/** Values of the free parameters, by name. */
export type Point = Readonly<Record<string, number>>;

/** Rows that one ensemble serves. */
interface Group {
  readonly set: Point;
  readonly times: Set<number>;
  readonly variants: Map<string, Variant>;
  readonly rows: { index: number; variant: string }[];
}

export interface Evaluation {
  /** By row. */
  readonly values: number[];
  readonly errors: number[];
  readonly biases: (number | null)[];
  /** By ensemble. */
  readonly results: readonly Result[];
  /** The same with the bias estimate. */
  withBiasEstimate(): Promise<Evaluation>;
}

function groupRows({ definition, overrides }: Instance, rows: readonly CheckedRow[], free: Point): Group[] {
  const shaping = parametersAffectingPaths(definition, { ...overrides.set, ...free });
  // An exercise and an average of the outputs depend on where the run ends, so each time is then an end.
  const endsAtEach = definition.functionals.some(
    ({ kind, dates }) => kind === 'exercise' || (kind === 'average' && !dates),
  );
  const groups: Group[] = [];
  const latest = new Map<string, Group>();
  rows.forEach(({ time, observable, set }, index) => {
    const entries = Object.entries(set).sort(([a], [b]) => (a < b ? -1 : 1));
    const [shared, own] = [true, false].map((shapes) =>
      Object.fromEntries(entries.filter(([name]) => shaping.has(name) === shapes)),
    );
    const key = JSON.stringify([shared, endsAtEach && time]);
    const variant = JSON.stringify([observable, own]);
    let group = latest.get(key);
    const variants = group ? group.variants.size + Number(!group.variants.has(variant)) : 0;
    if (!group || variants > MOST_VARIANTS || variants * (group.times.size + 2) > MOST_CELLS) {
      group = { set: shared, times: new Set(), variants: new Map(), rows: [] };
      groups.push(group);
      latest.set(key, group);
    }
    const { observables } = definition.resized({ ...overrides.set, ...shared });
    const position = observables.findIndex(({ name }) => name === observable);
    if (position < 0)
      throw new InputError(`At the size that its row sets, the model does not observe ${sanitiseText(observable)}.`);
    const label = Object.entries(own).map(([name, value]) => `${name} = ${value}`);
    const name = label.length ? `${observable} (${label.join(', ')})` : observable;
    group.variants.set(variant, { name, observable: position, set: own });
    group.times.add(time);
    group.rows.push({ index, variant });
  });
  return groups;
}

export class FitEnsembles {
  /** How many have been run. */
  runs = 0;
  private readonly groups: readonly Group[];
  private plans: Plan[] = [];
  private latest?: { point: Point; instances: Instance[] };

  constructor(
    private readonly platform: Platform,
    private readonly model: Instance,
    private readonly rows: readonly CheckedRow[],
    private readonly settings: Settings,
    free: Point,
  ) {
    this.groups = groupRows(model, rows, free);
  }

  /** Chooses methods and steps for `paths` paths at `point`. They then stay, and so does the noise. */
  async plan(point: Point, paths: number, isChecked: boolean): Promise<void> {
    const plans: Plan[] = [];
    for (const [i, instance] of this.instancesAt(point).entries()) {
      const { rows, variants } = this.groups[i];
      const wanted = new Set(
        rows.map(({ index, variant }) => `${this.rows[index].statistic} ${variants.get(variant)?.name}`),
      );
      const matters = ({ statistic, listings: places }: Quantity): boolean =>
        wanted.has(`${statistic} ${places[0].observable}`);
      const settings = { ...this.settings, paths, isTargeted: matters, ...(!isChecked && { check: 0 }) };
      plans.push(await planRun(this.platform, instance, settings));
    }
    this.plans = plans;
  }

  /** The planned ensembles at `point`. With `fewer`, only their first paths, unchecked, and perhaps on other noise. */
  async evaluate(point: Point, fewer?: { paths: number; seed?: number }): Promise<Evaluation> {
    const runs = this.instancesAt(point).map((instance, i) => {
      const { spec, paths, options, ...rest } = this.plans[i];
      const plan: Plan = {
        ...{ ...rest, failure: undefined, paths: fewer?.paths ?? paths },
        spec: { ...spec, seed: fewer?.seed ?? spec.seed },
        options: fewer ? { ...options, check: 0 } : options,
      };
      return new Run(instance, newLedger(plan), { signal: this.settings.signal }, fixedCountWithoutBias);
    });
    this.runs += runs.length;
    return this.complete(runs);
  }

  private async complete(runs: readonly Run[]): Promise<Evaluation> {
    const results: Result[] = [];
    for (const run of runs) results.push((await run.complete(localExecutor(this.platform, this.settings))).result());
    const [values, errors, biases]: [number[], number[], (number | null)[]] = [[], [], []];
    this.groups.forEach(({ rows, variants }, i) => {
      for (const { index, variant } of rows) {
        const { time, statistic } = this.rows[index];
        const { name } = variants.get(variant) as Variant;
        const [own, output] = [results[i].observables[name], results[i].times.indexOf(time)];
        [values[index], errors[index]] = [own[statistic][output], own[`${statistic}Error`][output]];
        biases[index] = own[`${statistic}Bias`][output];
        if (!Number.isFinite(values[index])) throw new RunError(`${sanitiseText(name)} has no value at t = ${time}.`);
      }
    });
    const complete = (): Promise<Evaluation> =>
      this.complete(runs.map(({ instance, ledger, hooks: watchers }) => new Run(instance, ledger, watchers, withBias)));
    return { values, errors, biases, results, withBiasEstimate: complete };
  }

  private instancesAt(point: Point): Instance[] {
    const { definition, overrides, times } = this.model;
    const instanceOf = (group: Group): Instance => {
      const at = [...group.times].filter((time) => time > times[0]).sort((a, b) => a - b);
      const own: Overrides = {
        set: { ...overrides.set, ...point, ...group.set },
        ...{ end: at.at(-1), at, variants: [...group.variants.values()] },
      };
      return instantiate(definition, own);
    };
    // An instance keeps what was compiled for it.
    if (this.latest?.point !== point) this.latest = { point, instances: this.groups.map(instanceOf) };
    return this.latest.instances;
  }
}
