/** The description of a sweep, which running it and saving it both start from. */
import type { Definition } from '../model/definition.js';
import type { Settings } from '../run/settings.js';
import type { Range } from '../util/path-ranges.js';
import { SetModels } from './survey.js';
import type { SetTable } from './table.js';

/** A sweep to run. */
export interface SweepRequest {
  readonly definition: Definition;
  readonly table: SetTable;
  readonly settings: Settings;
  /** The points to run, as for a shard. The default is all of them. A point's result does not depend on this. */
  readonly points?: Range;
}

/** Returns the range of the points to run. */
export const pointsOf = ({ points, table }: SweepRequest): Range => points ?? { first: 0, count: table.count };

/** Returns the model at each of a sweep's parameter sets. */
export const modelsOf = ({ definition, table, settings: { set, end, every } }: SweepRequest): SetModels =>
  new SetModels(definition, table, { set, end, every });
