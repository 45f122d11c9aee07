/**
 * The first pass over the parameter sets of a sweep. It checks the model at every set, so that a mistake is reported
 * before anything runs, and sorts the sets into families. The sets of a family have the same size and the same times.
 */
import type { Definition, Instance, Overrides } from '../model/definition.js';
import { instantiate, instantiateAsIs, parameterIndex, scheduleOf } from '../model/instance.js';
import { forEachYielding } from '../util/clock.js';
import { InputError } from '../util/errors.js';
import { upTo } from '../util/numbers.js';
import { sanitiseText } from '../util/text.js';
import { signatureOf } from './signature.js';
import { ParameterSpace } from './space.js';
import type { ParameterValues, SetTable } from './table.js';

/** Each family is compiled by itself, and takes about as long as a small run. */
const MAX_FAMILIES = 10_000;

/** The sets that have one size and one list of times. */
export interface Family {
  /** The indices of the sets, in increasing order. */
  readonly sets: number[];
  /** The same indices, by the sets' signatures, which record their special values (see `signature.ts`). */
  readonly bySignature: Map<string, number[]>;
}

/** Returns a set's values as text, such as "K = 90, sigma = 0.2". */
const describeValues = (values: ParameterValues): string =>
  sanitiseText(
    Object.entries(values)
      .map(([name, value]) => `${name} = ${value}`)
      .join(', '),
  );

/** A model with a list of parameter sets. */
export class SetModels {
  private readonly kept = new Map<number, Instance>();

  /** `overrides` apply to every set. `definitions` holds the definition at each size that has been asked for. */
  constructor(
    readonly definition: Definition,
    readonly table: SetTable,
    private readonly overrides: Overrides,
    private readonly definitions = new Map<string, Definition>(),
  ) {}

  /**
   * Returns the same model with other sets, which take precedence over the overrides. The two share their definitions.
   */
  withTable(table: SetTable): SetModels {
    return new SetModels(this.definition, table, this.overrides, this.definitions);
  }

  /** Returns all the values that a set gives to parameters, including those that are the same for every set. */
  valuesAt(set: number): ParameterValues {
    return { ...this.overrides.set, ...this.table.valuesAt(set) };
  }

  /** Returns the checked model at a set. It has programs of its own. */
  instanceAt(set: number): Instance {
    return this.kept.get(set) ?? this.instanceWith(this.valuesAt(set));
  }

  /** Does the same, and keeps the instance for later calls, so that they can reuse its programs and its pilots. */
  keptInstanceAt(set: number): Instance {
    const instance = this.instanceAt(set);
    this.kept.set(set, instance);
    return instance;
  }

  /** Returns the checked model with any values for its parameters. All instances of one size share a definition. */
  instanceWith(values: ParameterValues): Instance {
    const overrides = { ...this.overrides, set: values };
    const size = this.definition.sizes.map((name) => values[name]).join();
    const known = this.definitions.get(size);
    if (known) return instantiateAsIs(known, overrides);
    const instance = instantiate(this.definition, overrides);
    this.definitions.set(size, instance.definition);
    return instance;
  }
}

/** The findings of the first pass. */
export interface Survey {
  readonly families: readonly Family[];
  /** The index in `families` of each set's family. */
  readonly familyOf: Uint16Array;
  readonly space: ParameterSpace;
}

function assertSameObservables({ observables }: Definition, first: Definition): void {
  const namesOf = (list: Definition['observables']): string => list.map(({ name }) => name).join();
  if (namesOf(observables) === namesOf(first.observables)) return;
  throw new InputError(
    'The sweep changes the size of the model, and with it the list of observables. ' +
      'Under "observe", list only observables that exist at every size.',
  );
}

/** Adds the values of the set to the message of an error in the model, which otherwise names only a line. */
function checkedInstance(models: SetModels, set: number): Instance {
  try {
    return models.instanceAt(set);
  } catch (error) {
    if (error instanceof InputError) error.message += `\nThis is at ${describeValues(models.table.valuesAt(set))}.`;
    throw error;
  }
}

/** Checks every set, and sorts the sets into families. Throws an `InputError` for the first set that is invalid. */
export async function surveySets(models: SetModels, signal?: AbortSignal): Promise<Survey> {
  const { table } = models;
  const families: Family[] = [];
  const familyIndices = new Map<Definition, Map<string, number>>();
  const familyOf = new Uint16Array(table.count);
  const columns = table.parameters.map(() => new Float64Array(table.count));

  const indexOfFamily = (instance: Instance): number => {
    const { definition } = instance;
    const [firstDefinition = definition] = familyIndices.keys();
    if (!familyIndices.has(definition)) assertSameObservables(definition, firstDefinition);
    const bySchedule = familyIndices.get(definition) ?? new Map<string, number>();
    familyIndices.set(definition, bySchedule);
    const schedule = scheduleOf(instance);
    if (!bySchedule.has(schedule)) bySchedule.set(schedule, families.push({ sets: [], bySignature: new Map() }) - 1);
    if (families.length > MAX_FAMILIES)
      throw new InputError(
        `The points of the sweep have more than ${MAX_FAMILIES} different sizes or lists of times, which is the limit. ` +
          'Use fewer values of the parameters that set those.',
      );
    return bySchedule.get(schedule) as number;
  };
  const visit = (set: number): void => {
    const instance = checkedInstance(models, set);
    familyOf[set] = indexOfFamily(instance);
    const { sets, bySignature } = families[familyOf[set]];
    const signature = signatureOf(instance);
    sets.push(set);
    if (!bySignature.has(signature)) bySignature.set(signature, []);
    bySignature.get(signature)?.push(set);
    for (const [i, name] of table.parameters.entries())
      columns[i][set] = instance.values[parameterIndex(instance.definition, name)];
  };
  await forEachYielding(upTo(table.count), visit, signal);
  return {
    families,
    familyOf,
    space: new ParameterSpace(new Map(table.parameters.map((name, i) => [name, columns[i]]))),
  };
}
