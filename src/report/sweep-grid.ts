/** Finds out whether the points of a sweep form a grid, and cuts a grid into lines for a plot. */
import type { Result, SweepResult } from '../run/result.js';
import { upTo } from '../util/numbers.js';
import { sweptParameters } from './series.js';

/** A swept parameter, with its distinct values in the order in which they first appear. */
export interface GridAxis {
  readonly name: string;
  readonly values: readonly number[];
}

/** A sweep that has each combination of its parameters' values exactly once. */
export interface Grid {
  readonly axes: readonly GridAxis[];
  /** Whether the points are in the order of `--sweep`, where the last parameter changes fastest. */
  readonly isInOrder: boolean;
  readonly points: readonly Result[];
}

/** Returns the grid that the points form, or undefined if a combination of values is missing or repeated. */
export function gridOf(result: SweepResult): Grid | undefined {
  const { sweep } = result;
  const axes = sweptParameters(result).map((name) => ({
    name,
    values: [...new Set(sweep.map(({ parameters }) => parameters[name]))],
  }));
  if (!axes.length || axes.reduce((size, { values }) => size * values.length, 1) !== sweep.length) return undefined;
  const indicesByValue = axes.map(({ values }) => new Map(values.map((value, i) => [value, i])));
  const positions = sweep.map(({ parameters }) =>
    axes.reduce(
      (position, { name, values }, k) => position * values.length + (indicesByValue[k].get(parameters[name]) as number),
      0,
    ),
  );
  if (new Set(positions).size < sweep.length) return undefined;
  return { axes, isInOrder: positions.every((position, i) => position === i), points: sweep };
}

/** The points of a grid that differ in only one parameter, in increasing order of that parameter. */
export interface SweepLine {
  /** The values of the other swept parameters, as in "s = 0.1". It is empty if there are no others. */
  readonly label: string;
  /** The parameter's value at each point. */
  readonly x: number[];
  readonly points: Result[];
}

/**
 * Splits a grid into lines for a plot. The parameter with the most values goes on the horizontal axis, and there is
 * one line for each combination of the other parameters.
 */
export function sweepLines({ axes, points }: Grid): { parameter: string; lines: SweepLine[] } {
  const [parameter, ...others] = [...axes].sort((a, b) => b.values.length - a.values.length).map(({ name }) => name);
  const lines = new Map<string, SweepLine>();
  for (const point of [...points].sort((a, b) => a.parameters[parameter] - b.parameters[parameter])) {
    const label = others.map((name) => `${name} = ${point.parameters[name]}`).join(', ');
    const line = lines.get(label) ?? { label, x: [], points: [] };
    lines.set(label, line);
    line.x.push(point.parameters[parameter]);
    line.points.push(point);
  }
  return { parameter, lines: [...lines.values()] };
}

/** Returns at most `maxCount` items, which are evenly spaced in the list and include the first and the last. */
export function thinOut<T>(items: readonly T[], maxCount: number): readonly T[] {
  if (items.length <= maxCount) return items;
  return upTo(maxCount).map((i) => items[Math.round((i * (items.length - 1)) / (maxCount - 1))]);
}
