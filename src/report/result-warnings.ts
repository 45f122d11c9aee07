/** Collects the warnings that the command line, the HTML report and the demo show with a result. */
import type { Reportable } from '../run/fit-result.js';
import type { Result } from '../run/result.js';
import { formatCount, formatNames, quote } from '../util/text.js';
import { closedFormWarnings } from './closed-form-comparison.js';
import { formatNumber } from './number-format.js';
import { formatCounted } from './run-summary.js';
import { sweptParameters } from './series.js';

/** A sweep shows this many kinds of warning, which is about a screenful, and only counts those of further kinds. */
const MAX_KINDS = 16;
/** The points of a kind of warning are listed if there are at most this many, and are otherwise given as ranges. */
const MAX_LISTED_POINTS = 4;
/** A point or a range of points is described by at most this many parameters. */
const MAX_LISTED_PARAMETERS = 4;

/** Matches a number with its sign and exponent, but not the digits in a name such as `S0`. */
const NUMBER = /(?<![\p{L}\p{N}_])[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?/gu;

/** The warnings of one kind, which differ only in their numbers, and a summary of the points that have them. */
interface Group {
  readonly firstWarning: string;
  /** Whether any warning differs from the first. */
  varies: boolean;
  warningCount: number;
  pointCount: number;
  /** The number of the latest point with such a warning, counting from 1. */
  latestPoint: number;
  /** The descriptions of the first few points. */
  readonly points: string[];
  /** The lowest and the highest value of each listed parameter at the points. */
  readonly ranges: { low: number; high: number }[];
}

/** Formats a parameter's value as the table of a sweep does. */
const formatValue = (value: number): string => formatNumber(value, 10);

function warningsOfRun(result: Result): string[] {
  return [...new Set([...result.warnings, ...closedFormWarnings(result)])];
}

/**
 * Condenses the warnings of a sweep to a few sentences that say which points they concern. It takes the points one at a
 * time and keeps none of them, so its memory does not grow with their number.
 */
export class SweepWarnings {
  /** The groups by kind, which is the text of a warning without its numbers. */
  private readonly groups = new Map<string, Group>();
  /** The warnings of all kinds after the first `MAX_KINDS`. */
  private others: Group | undefined;
  private pointCount = 0;
  private readonly listedParameters: readonly string[];

  /** `parameters` are the swept parameters, as the model spells them. */
  constructor(private readonly parameters: readonly string[]) {
    this.listedParameters = parameters.slice(0, MAX_LISTED_PARAMETERS);
  }

  /** Adds the next point's stored warnings, and those from comparing it with the model's closed forms. */
  add(point: Result): void {
    this.pointCount++;
    for (const warning of warningsOfRun(point)) {
      const group = this.groupOf(warning);
      group.warningCount++;
      group.varies ||= warning !== group.firstWarning;
      if (group.latestPoint === this.pointCount) continue;
      group.latestPoint = this.pointCount;
      if (++group.pointCount <= MAX_LISTED_POINTS) group.points.push(this.describePoint(point));
      for (const [i, range] of group.ranges.entries()) {
        const value = point.parameters[this.listedParameters[i]];
        range.low = Math.min(range.low, value);
        range.high = Math.max(range.high, value);
      }
    }
  }

  /** Returns one warning for each kind, in the order in which the kinds first appeared. */
  sentences(): string[] {
    const sentences = [...this.groups.values()].map((group) => this.describeGroup(group));
    if (this.others) {
      sentences.push(
        `Not shown: ${formatCounted(this.others.warningCount, 'warning')} of other kinds, at ` +
          `${this.describePoints(this.others)}. Run such a point alone to see all its warnings.`,
      );
    }
    return sentences;
  }

  private groupOf(warning: string): Group {
    const kind = warning.replace(NUMBER, '#');
    const known = this.groups.get(kind) ?? (this.groups.size === MAX_KINDS ? this.others : undefined);
    if (known) return known;
    const group: Group = {
      firstWarning: warning,
      varies: false,
      warningCount: 0,
      pointCount: 0,
      latestPoint: 0,
      points: [],
      ranges: this.listedParameters.map(() => ({ low: Infinity, high: -Infinity })),
    };
    if (this.groups.size < MAX_KINDS) this.groups.set(kind, group);
    else this.others = group;
    return group;
  }

  /** Describes the latest point by its name, or else by its values, or by its number if those are too many. */
  private describePoint({ name, parameters }: Result): string {
    const assignments = this.parameters.map((parameter) => `${parameter} = ${formatValue(parameters[parameter])}`);
    const values = formatNames(assignments, MAX_LISTED_PARAMETERS);
    if (name === undefined && values && assignments.length <= MAX_LISTED_PARAMETERS) return values;
    const label = name === undefined ? `point ${formatCount(this.pointCount)}` : `scenario ${quote(name)}`;
    return values ? `${label} (${values})` : label;
  }

  private describePoints({ pointCount, points, ranges }: Group): string {
    if (pointCount === this.pointCount && pointCount > 1) return `all ${formatCount(pointCount)} points`;
    const share = `${formatCount(pointCount)} of ${formatCounted(this.pointCount, 'point')}`;
    if (pointCount <= MAX_LISTED_POINTS) return `${share}: ${points.join('; ')}`;
    const bounds = ranges.map(({ low, high }, i) => {
      const range = low === high ? `= ${formatValue(low)}` : `from ${formatValue(low)} to ${formatValue(high)}`;
      return `${this.listedParameters[i]} ${range}`;
    });
    return bounds.length ? `${share}, which have ${bounds.join(' and ')}` : share;
  }

  private describeGroup(group: Group): string {
    const { firstWarning, varies, warningCount, pointCount, points } = group;
    const first = `With ${points[0]}: ${firstWarning}`;
    if (warningCount === 1) return first;
    const where = this.describePoints(group);
    if (warningCount > pointCount) return `${first} There are ${formatCount(warningCount)} such warnings, at ${where}.`;
    if (varies) return `${first} There is such a warning at ${where}.`;
    if (pointCount === this.pointCount) return `At ${where}: ${firstWarning}`;
    return `${first} The same holds at ${where}.`;
  }
}

/**
 * Returns the warnings stored in a result, and those from comparing it with the model's closed forms. Those of a sweep
 * are condensed by `SweepWarnings`.
 */
export function warningsOf(result: Reportable): string[] {
  if ('trajectories' in result || 'fit' in result) return result.warnings;
  if (!('sweep' in result)) return warningsOfRun(result);
  const warnings = new SweepWarnings(sweptParameters(result));
  for (const point of result.sweep) warnings.add(point);
  return warnings.sentences();
}
