/** A result as a flat list of series, for tables and CSV. */
import {
  MOMENT_FIELD_SUFFIXES,
  keyedEstimates,
  type QuantileEstimate,
  type Result,
  type SweepResult,
} from '../run/result.js';
import type { Estimate } from '../statistics/statistic.js';
import { STATISTIC_KINDS, listingOf } from '../statistics/registry.js';
import { compareWithClosedForms } from './closed-form-comparison.js';

export interface Series extends Estimate {
  readonly statistic: string;
  /** Its key, such as the parameter of a sensitivity or the probability of a quantile. */
  readonly of?: string;
  readonly exact?: readonly number[];
  /** From `exact`, in standard errors. */
  readonly deviations?: readonly number[];
}

export function seriesOf(result: Result, name: string): Series[] {
  const own = result.observables[name];
  const compared = compareWithClosedForms({ ...result, observables: { [name]: own } });
  const moments = (['mean', 'variance'] as const).map((statistic) => {
    const { exact, deviations } = compared.find((one) => one.statistic === statistic) ?? {};
    const parts = MOMENT_FIELD_SUFFIXES.map(([part, suffix]) => [part, own[`${statistic}${suffix}`]]);
    return { ...(Object.fromEntries(parts) as Estimate), statistic, exact, deviations };
  });
  const none = own.mean.map(() => null);
  const listed = STATISTIC_KINDS.flatMap(({ name: statistic, listing }) =>
    Object.entries(listing ? keyedEstimates(own, listing.field) : {}).flatMap(([of, estimate]): Series[] => {
      const {
        shortfall: value,
        shortfallError: error,
        shortfallBias: bias = none,
        shortfallBiasError: biasError = none,
      } = estimate as QuantileEstimate;
      const tail = value ? [{ statistic: 'shortfall', of, value, error, bias, biasError }] : [];
      return [{ ...estimate, statistic, of }, ...tail];
    }),
  );
  return [...moments, ...listed];
}

export const seriesLabel = ({ statistic, of }: Series): string =>
  of ? (listingOf(statistic)?.heading(of) ?? `${statistic} ${of}`) : statistic;

/** The parameters that a sweep varies. With a single point, those that were set. */
export function sweptParameters({ sweep }: SweepResult): string[] {
  const set = Object.keys(sweep[0].options.set ?? {});
  const varied = set.filter((name) => sweep.some((point) => point.parameters[name] !== sweep[0].parameters[name]));
  return varied.length ? varied : set;
}

export interface SweepLine {
  /** The values of the other swept parameters; empty if there are none. */
  readonly label: string;
  readonly x: number[];
  readonly points: Result[];
}

/** A sweep as lines against the parameter with the most values, one for each combination of the others. */
export function sweepLines(all: SweepResult): { parameter: string; lines: SweepLine[] } {
  const variety = (name: string): number => new Set(all.sweep.map(({ parameters }) => parameters[name])).size;
  const [parameter = '', ...others] = sweptParameters(all).sort((a, b) => variety(b) - variety(a));
  const lines = new Map<string, SweepLine>();
  for (const point of [...all.sweep].sort((a, b) => a.parameters[parameter] - b.parameters[parameter])) {
    const label = others.map((name) => `${name} = ${point.parameters[name]}`).join(', ');
    const line = lines.get(label) ?? { label, x: [], points: [] };
    lines.set(label, line);
    line.x.push(point.parameters[parameter]);
    line.points.push(point);
  }
  return { parameter, lines: [...lines.values()] };
}

/** `values` moved by `times` of `by`. */
export const addScaled = (values: readonly number[], by: readonly number[], times: number): number[] =>
  values.map((value, i) => value + times * by[i]);
