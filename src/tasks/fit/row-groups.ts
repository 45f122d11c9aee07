/**
 * Divides the data rows of a fit into groups that can use the same paths. Option prices at many strikes and times, for
 * example, need only one ensemble.
 */
import { dependsOnEndTime, type Instance, type Variant } from '../../model/definition.js';
import { estimandNames } from '../../model/observables.js';
import { parametersAffectingPaths } from '../../model/variants.js';
import { InputError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import type { CheckedRow } from './data.js';

/**
 * One ensemble computes at most this many variants. A variant is an observable with its own values of some parameters.
 */
const MAX_VARIANTS = 128;
/**
 * One ensemble computes at most this many cells. Every variant is computed at every output time, each such pair is a
 * cell, and a run with Sobol points allows 62,500 cells.
 */
const MAX_CELLS = 60_000;

/** Values of parameters, by name. */
export type Point = Readonly<Record<string, number>>;

/** The data rows that one ensemble serves. */
export interface RowGroup {
  /** The parameters that these rows set and that affect the paths. All the rows agree on them. */
  readonly set: Point;
  /** The times of the rows, which become the ensemble's output times. */
  readonly times: Set<number>;
  /** The variants that the rows need, each under a key that is unique within the group. */
  readonly variants: Map<string, Variant>;
  /** Each row's position in the data, and the key of its variant. */
  readonly rows: { index: number; variantKey: string }[];
}

/** Returns whether a group can take one more row without exceeding the limits of an ensemble. */
function hasRoom({ variants, times }: RowGroup, variantKey: string): boolean {
  const variantCount = variants.size + (variants.has(variantKey) ? 0 : 1);
  // The outputs are the group's times, the new row's time and the start.
  const outputCount = times.size + 2;
  return variantCount <= MAX_VARIANTS && variantCount * outputCount <= MAX_CELLS;
}

/** Returns the name of a variant in results and messages, such as "call (K = 100)". */
function variantName(observable: string, set: Point): string {
  const assignments = Object.entries(set).map(([name, value]) => `${name} = ${value}`);
  return assignments.length ? `${observable} (${assignments.join(', ')})` : observable;
}

/**
 * Divides the rows among as few ensembles as possible. Rows need separate ensembles if they differ in a parameter that
 * affects the paths. A parameter that appears only in observables, such as a strike, just adds a variant.
 */
export function groupRows({ definition, overrides }: Instance, rows: readonly CheckedRow[], start: Point): RowGroup[] {
  const affectingPaths = parametersAffectingPaths(definition, { ...overrides.set, ...start });
  // Early exercise, and an average over the output times, depend on when the run ends. Each time then needs its own
  // run.
  const needsRunPerTime = definition.functionals.some(dependsOnEndTime);
  const groups: RowGroup[] = [];
  const openGroups = new Map<string, RowGroup>();
  rows.forEach(({ time, observable, set }, index) => {
    const sortedSet = Object.entries(set).sort(([a], [b]) => (a < b ? -1 : 1));
    const pathParameters = Object.fromEntries(sortedSet.filter(([name]) => affectingPaths.has(name)));
    const observableParameters = Object.fromEntries(sortedSet.filter(([name]) => !affectingPaths.has(name)));
    const groupKey = JSON.stringify([pathParameters, needsRunPerTime && time]);
    const variantKey = JSON.stringify([observable, observableParameters]);

    let group = openGroups.get(groupKey);
    if (!group || !hasRoom(group, variantKey)) {
      group = { set: pathParameters, times: new Set(), variants: new Map(), rows: [] };
      groups.push(group);
      openGroups.set(groupKey, group);
    }
    // A row may set the size of an indexed model, which changes the list of observables.
    const observableIndex = estimandNames(definition.resized({ ...overrides.set, ...pathParameters })).indexOf(
      observable,
    );
    if (observableIndex < 0) {
      throw new InputError(
        `The model does not observe ${sanitiseText(observable)} at the size that its data row sets. Change or remove that row.`,
      );
    }
    const name = variantName(observable, observableParameters);
    group.variants.set(variantKey, { name, observable: observableIndex, set: observableParameters });
    group.times.add(time);
    group.rows.push({ index, variantKey });
  });
  return groups;
}
