/**
 * The ranges of a prepared model's parameters: their checks, and a spread of points that stands for all their values.
 */
import type { Definition } from '../model/definition.js';
import { parameterName } from '../model/instance.js';
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { upTo } from '../util/numbers.js';
import { formatNames, quote } from '../util/text.js';
import { cornerSides } from './space.js';
import type { ParameterValues } from './table.js';

/** The lowest and the highest value of some parameters, by name. */
type Ranges = Readonly<Record<string, readonly number[]>>;
/** The same after it has been checked, with the names as the model spells them. */
export type CheckedRanges = ReadonlyMap<string, readonly [low: number, high: number]>;

/** The interior has this many points for each parameter, up to `max`. Screening them all takes a few milliseconds. */
const INTERIOR_POINTS = { perParameter: 32, max: 128 };

/** Checks a caller's ranges. */
export function checkRanges(definition: Definition, ranges: Ranges = {}): CheckedRanges {
  assertObject(ranges, 'The ranges must be pairs of numbers by name, such as { S0: [80, 120] }');
  return new Map(
    Object.entries(ranges).map(([given, range]) => {
      const name = parameterName(definition, given);
      const [low, high] = Array.isArray(range) && range.length === 2 ? range : [];
      if (!(Number.isFinite(low) && Number.isFinite(high) && low <= high))
        throw new InputError(`The range of ${quote(name)} must be two finite numbers, with the lower one first.`);
      return [name, [low, high]];
    }),
  );
}

/**
 * Returns the increments of Roberts's additive sequence (2018), whose points fill a cube evenly in any dimension. They
 * are the powers of 1/x, where x^(dimension + 1) = x + 1.
 */
function sequenceIncrements(dimension: number): number[] {
  let root = 2;
  // Each iteration at least halves the error.
  for (let i = 0; i < 60; i++) root = (1 + root) ** (1 / (dimension + 1));
  return upTo(dimension).map((i) => root ** -(i + 1));
}

/** Returns the corners of the ranges, their centre, and points that are spread evenly between them. */
export function pointsWithin(ranges: CheckedRanges): ParameterValues[] {
  const dimension = ranges.size;
  if (!dimension) return [{}];
  const increments = sequenceIncrements(dimension);
  const interior = upTo(Math.min(INTERIOR_POINTS.perParameter * dimension, INTERIOR_POINTS.max)).map((n) =>
    increments.map((increment) => (0.5 + n * increment) % 1),
  );
  return [...cornerSides(dimension), ...interior].map((fractions) =>
    Object.fromEntries(
      [...ranges].map(([name, [low, high]], i) => [
        name,
        fractions[i] === 1 ? high : low + fractions[i] * (high - low),
      ]),
    ),
  );
}

/** Returns `set` with its names as the model spells them. Throws if one of them has no range. */
export function valuesWithRanges(definition: Definition, ranges: CheckedRanges, set: ParameterValues): ParameterValues {
  return Object.fromEntries(
    Object.entries(set).map(([given, value]) => {
      const name = parameterName(definition, given);
      if (ranges.has(name)) return [name, value];
      const others = ranges.size ? ` Only ${formatNames([...ranges.keys()])} can be set.` : '';
      throw new InputError(
        `${quote(name)} was prepared without a range.${others} Add it to "ranges" and prepare again.`,
      );
    }),
  );
}

/** Throws unless each parameter that has a range lies within it. `valueOf` gives the value for a name. */
export function assertWithinRanges(ranges: CheckedRanges, valueOf: (name: string) => number): void {
  for (const [name, [low, high]] of ranges) {
    const value = valueOf(name);
    if (!(value >= low && value <= high))
      throw new InputError(`${quote(name)} is ${value}, which is outside its prepared range of ${low} to ${high}.`);
  }
}
