/**
 * Holds the histories of a batch of paths, and follows their gains backwards through the knots of an exercise rule,
 * which are the start and the exercise dates. A history has the payoff, the rule's variables and the hedged noises at
 * every knot.
 *
 * A path's gain from a knot is the payoff that it takes there or later, minus what the hedge earns until then. It is
 * the same quantity that the `gain` program of `compile/exercise/auxiliary-programs.ts` computes forwards.
 */
import { HistoryField } from '../../compile/exercise/auxiliary-programs.js';
import type { DateRule, ExerciseRule, Region } from '../../compile/exercise/rule.js';
import type { PathValues } from '../../compile/job.js';
import type { NormalEquations } from './normal-equations.js';
import { RegionPolynomials } from './region-polynomials.js';
import { regionOf } from './regions.js';

/** Returns the number of values that a batch keeps of one path at one knot. The job has one more, the knot's index. */
export const fieldsPerKnot = ({ variables, basis }: ExerciseRule): number =>
  HistoryField.variables + variables.length + basis.noises.length;

/** Returns where one field at one knot starts in the values of a chunk. Field number `fields` is the knot's index. */
export const rowStart = (fields: number, chunkPaths: number, knot: number, field: number): number =>
  (knot * (fields + 1) + field) * chunkPaths;

/** Some paths of a chunk, given by their positions in it. */
interface Selection {
  /** The number of paths in the whole chunk. */
  readonly chunkPaths: number;
  readonly paths: readonly number[];
  /** For each path of the chunk, the first knot at which it enters the regression. */
  readonly firstKnots: Int32Array;
}

/** The histories of up to `capacity` paths. */
export class HistoryBatch {
  /** The number of paths in the batch. */
  size = 0;
  private readonly fields: number;
  /** For each knot, the fields of one path after another. */
  private readonly histories: Float64Array[];
  /** Each path takes part from its first knot to its last, which is the last that it reached before it was stopped. */
  private readonly firstKnots: Int32Array;
  private readonly lastKnots: Int32Array;
  /** Each path's gain from the knot that the induction has gone back to. */
  private readonly gains: Float64Array;

  constructor(
    private readonly rule: ExerciseRule,
    readonly capacity: number,
  ) {
    this.fields = fieldsPerKnot(rule);
    this.histories = rule.knots.map(() => new Float64Array(capacity * this.fields));
    this.firstKnots = new Int32Array(capacity);
    this.lastKnots = new Int32Array(capacity);
    this.gains = new Float64Array(capacity);
  }

  /** Adds paths from the values of a `histories` job, and sets their gains to those from the last date. */
  append(values: PathValues['values'], { chunkPaths, paths, firstKnots }: Selection): void {
    const { fields, size } = this;
    const rowOf = (knot: number, field: number): number => rowStart(fields, chunkPaths, knot, field);
    this.histories.forEach((history, knot) => {
      for (let field = 0; field < fields; field++) {
        const row = rowOf(knot, field);
        for (let i = 0; i < paths.length; i++) history[(size + i) * fields + field] = values[row + paths[i]];
      }
    });
    const finalKnot = this.histories.length - 1;
    paths.forEach((path, i) => {
      const lastKnot = values[rowOf(finalKnot, fields) + path];
      const payoff = values[rowOf(finalKnot, HistoryField.payoff) + path];
      this.firstKnots[size + i] = firstKnots[path];
      // The values of a path that failed are NaN, and it takes part at no knot.
      this.lastKnots[size + i] = Number.isNaN(lastKnot) ? -1 : lastKnot;
      this.gains[size + i] = lastKnot === finalKnot && payoff > 0 ? payoff : 0;
    });
    this.size += paths.length;
  }

  /** Returns a path's history at one knot, or undefined if it takes no part there or has a value that is not finite. */
  pointAt(knot: number, path: number): Float64Array | undefined {
    if (!this.takesPart(path, knot)) return undefined;
    const point = this.histories[knot].subarray(path * this.fields, (path + 1) * this.fields);
    return point.every(Number.isFinite) ? point : undefined;
  }

  /** Returns the first paths that have a point at a knot, up to the given numbers in and out of the money. */
  pathsAt(knot: number, maxInMoney: number, maxOutOfMoney: number): number[] {
    const [inMoney, outOfMoney]: number[][] = [[], []];
    for (let path = 0; path < this.size; path++) {
      const isInMoney = this.histories[knot][path * this.fields + HistoryField.payoff] > 0;
      const hasRoom = isInMoney ? inMoney.length < maxInMoney : outOfMoney.length < maxOutOfMoney;
      if (hasRoom && this.pointAt(knot, path)) (isInMoney ? inMoney : outOfMoney).push(path);
    }
    return [...outOfMoney, ...inMoney];
  }

  /**
   * Returns the normal equations of each region of a date's rule, for the gain from waiting at `knot`. The gains must
   * be those from the next knot.
   */
  normalEquations(knot: number, { edges, regions }: DateRule): NormalEquations[] {
    const polynomials = regions.map((region) => new RegionPolynomials(this.rule.basis, region));
    const [now, next] = this.histories.slice(knot, knot + 2);
    for (let path = 0; path < this.size; path++) {
      const payoff = now[path * this.fields + HistoryField.payoff];
      if (!this.isRegressed(path, knot, payoff)) continue;
      const region = polynomials[regionOf(edges, payoff)];
      region.evaluate(now, next, path * this.fields);
      const residual = this.gains[path] - region.earnings - (Math.max(payoff, 0) + region.premium);
      if (Number.isFinite(residual)) region.add(residual);
    }
    return polynomials.map((region) => region.equations());
  }

  /**
   * Returns for each region the sum of the squared changes that its correction makes to the predicted gains from
   * waiting at `knot`. The sum is 0 for a region without a correction.
   */
  squaredChanges(knot: number, edges: DateRule['edges'], corrections: readonly (Region | undefined)[]): number[] {
    const sums = corrections.map(() => 0);
    const polynomials = corrections.map((region) => region && new RegionPolynomials(this.rule.basis, region));
    const [now, next] = this.histories.slice(knot, knot + 2);
    for (let path = 0; path < this.size; path++) {
      const payoff = now[path * this.fields + HistoryField.payoff];
      const index = regionOf(edges, payoff);
      const region = polynomials[index];
      if (!region || !this.isRegressed(path, knot, payoff)) continue;
      region.evaluate(now, next, path * this.fields);
      const change = region.premium + region.earnings;
      if (Number.isFinite(change)) sums[index] += change * change;
    }
    return sums;
  }

  /** Takes the gains back from the next knot to `knot`, where the paths follow the given rule. */
  stepBack(knot: number, { edges, regions }: DateRule): void {
    const polynomials = regions.map((region) => new RegionPolynomials(this.rule.basis, region));
    const [now, next] = this.histories.slice(knot, knot + 2);
    for (let path = 0; path < this.size; path++) {
      if (!this.takesPart(path, knot)) continue;
      const payoff = now[path * this.fields + HistoryField.payoff];
      const region = polynomials[regionOf(edges, payoff)];
      region.evaluate(now, next, path * this.fields);
      this.gains[path] = payoff > 0 && region.premium < 0 ? payoff : this.gains[path] - region.earnings;
    }
  }

  /** A path that was chosen for being in the money stays near the money, and would distort the hedge far from there. */
  private isRegressed(path: number, knot: number, payoff: number): boolean {
    return this.takesPart(path, knot) && (payoff > 0 || this.firstKnots[path] === 0);
  }

  private takesPart(path: number, knot: number): boolean {
    return this.firstKnots[path] <= knot && knot <= this.lastKnots[path];
  }
}
