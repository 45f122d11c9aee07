/**
 * Evaluates the basis functions of a control (`compile/importance/control.ts`) on the steps of some learning paths, and
 * chooses the ranges of its variables to suit them. A control is linear in the values of its tables, so each value has
 * a basis function, and two of those in each table are nonzero at any point.
 */
import { timeVariable, type ControlLayout } from '../../compile/importance/control.js';
import type { Way } from '../../compile/importance/measure.js';
import { average, clamp, standardDeviation, upTo } from '../../util/numbers.js';
import type { LearningPath } from './learning-paths.js';

/** A path that a control should make likely, with its weight in the fit. */
export interface WeightedPath {
  readonly path: LearningPath;
  readonly weight: number;
}

/** The steps of some paths in which a driver is active. Each array has an entry, or a run of entries, for each step. */
export interface Design {
  readonly rows: number;
  /** The position of the step's path in the list. */
  readonly paths: Int32Array;
  readonly steps: Int32Array;
  readonly phases: Int32Array;
  /** The number of nonzero basis functions in a step. */
  readonly width: number;
  /** The indices and the values of the nonzero basis functions, in increasing order. */
  readonly indices: Int32Array;
  readonly values: Float64Array;
}

/** The part of the paths that a control is fitted to, and whether it may vary in time. */
export interface FitScope {
  /** The number of steps of each path that count. The default is all of them. */
  readonly maxSteps?: number;
  /** Whether the control must be the same at all times. */
  readonly isSteady: boolean;
}

/** The paths whose states set the scale of the distance r. More would add little. */
const WHITENING_PATHS = 64;

/** Returns the numbers of a control that is 0, with the usual values of the states taken from some unsteered paths. */
export function initialNumbers({ control }: Way, unsteered: readonly LearningPath[] = []): number[] {
  const numbers = new Array<number>(control.size).fill(0);
  for (const [i, variable] of unsteered.length ? control.statesInDistance.entries() : []) {
    const values = unsteered
      .slice(0, WHITENING_PATHS)
      .flatMap((path) => upTo(path.steps).map((step) => path.feature(step + 1, variable - 1)));
    const deviation = standardDeviation(values);
    numbers.splice(control.whiteningAt(i), 2, average(values), deviation ? 1 / deviation : 0);
  }
  return numbers;
}

/** Returns whether a control can act on a step, which it cannot once the path has stopped. */
const isActive = ({ drivers }: Way, path: LearningPath, step: number): boolean =>
  drivers.some((_, driver) => path.exposure(step, driver) > 0);

/** Returns the value of a variable other than the time, before it is mapped to [0, 1]. */
function rawVariable(
  { control, features }: Way,
  numbers: readonly number[],
  path: LearningPath,
  step: number,
  variable: number,
): number {
  if (variable <= features.length) return path.feature(step, variable - 1);
  let squares = 0;
  for (let i = 0; i < control.statesInDistance.length; i++) {
    const at = control.whiteningAt(i);
    squares += ((path.feature(step, control.statesInDistance[i] - 1) - numbers[at]) * numbers[at + 1]) ** 2;
  }
  return Math.sqrt(squares);
}

/** Returns the control of each driver at the start of one step of a path. */
function controlsAt(way: Way, numbers: readonly number[], path: LearningPath, step: number): number[] {
  const { control, drivers } = way;
  const variables = [timeVariable(path.elapsed(step))];
  for (let variable = 1; variable < control.variables; variable++) {
    const at = control.rangeAt(variable);
    variables.push(clamp((rawVariable(way, numbers, path, step, variable) - numbers[at]) * numbers[at + 1], 0, 1));
  }
  return drivers.map((_, driver) => {
    const tablesAt = control.tablesOf(path.phase(step), driver);
    let sum = 0;
    for (const { argument, factor, knots, start } of control.terms) {
      const position = variables[argument] * (knots - 1);
      const knot = Math.min(Math.floor(position), knots - 2);
      const [left, right] = [numbers[tablesAt + start + knot], numbers[tablesAt + start + knot + 1]];
      sum += (left + (position - knot) * (right - left)) * (factor === undefined ? 1 : variables[factor] - 0.5);
    }
    return sum;
  });
}

/**
 * Returns whether a path's noise went the way that a control pushes it. That is so if a weak multiple of the control
 * makes the path more likely, which is when the sum of the control times each driver's surprise is positive.
 */
export function followsControl(way: Way, numbers: readonly number[], path: LearningPath): boolean {
  let sum = 0;
  for (let step = 0; step < path.steps; step++) {
    if (!isActive(way, path, step)) continue;
    controlsAt(way, numbers, path, step).forEach((control, driver) => {
      const expected = way.drivers[driver].law === 'rate' ? path.exposure(step, driver) : 0;
      sum += control * (path.response(step, driver) - expected);
    });
  }
  return sum > 0;
}

/** Maps a column of values to [0, 1] in place, and writes the offset and the scale that do so to `numbers`. */
function fitRange(control: ControlLayout, numbers: number[], variable: number, column: Float64Array): void {
  let [low, high] = [Infinity, -Infinity];
  for (const value of column) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  // A GPU holds both numbers in f32, and the CPU must use the same ones.
  const offset = Math.fround(column.length ? low : 0);
  const scale = Math.fround(high > low ? 1 / (high - low) : 0);
  numbers.splice(control.rangeAt(variable), 2, offset, scale);
  for (let row = 0; row < column.length; row++) column[row] = Math.min(Math.max((column[row] - offset) * scale, 0), 1);
}

/** Returns the design for some paths, and writes the ranges that they cover to the control's `numbers`. */
export function buildDesign(
  way: Way,
  numbers: number[],
  weighted: readonly WeightedPath[],
  { maxSteps = Infinity, isSteady }: FitScope,
): Design {
  const { control } = way;
  const [paths, steps, phases]: number[][] = [[], [], []];
  weighted.forEach(({ path }, p) => {
    for (let step = 0; step < Math.min(path.steps, maxSteps); step++) {
      if (!isActive(way, path, step)) continue;
      paths.push(p);
      steps.push(step);
      phases.push(path.phase(step));
    }
  });
  const rows = paths.length;
  const timeOf = (step: number, path: LearningPath): number => (isSteady ? 0 : timeVariable(path.elapsed(step)));
  const columns = upTo(control.variables).map((variable) => {
    const column = new Float64Array(rows);
    for (let row = 0; row < rows; row++) {
      const { path } = weighted[paths[row]];
      column[row] = variable ? rawVariable(way, numbers, path, steps[row], variable) : timeOf(steps[row], path);
    }
    if (variable) fitRange(control, numbers, variable, column);
    return column;
  });

  const width = 2 * control.terms.length;
  const indices = new Int32Array(rows * width);
  const values = new Float64Array(rows * width);
  control.terms.forEach(({ argument, factor, knots, start }, term) => {
    for (let row = 0, at = 2 * term; row < rows; row++, at += width) {
      const position = columns[argument][row] * (knots - 1);
      const knot = Math.min(Math.floor(position), knots - 2);
      const multiple = factor === undefined ? 1 : columns[factor][row] - 0.5;
      indices[at] = start + knot;
      indices[at + 1] = indices[at] + 1;
      values[at] = multiple * (1 - (position - knot));
      values[at + 1] = multiple * (position - knot);
    }
  });
  return {
    rows,
    paths: Int32Array.from(paths),
    steps: Int32Array.from(steps),
    phases: Int32Array.from(phases),
    width,
    indices,
    values,
  };
}
