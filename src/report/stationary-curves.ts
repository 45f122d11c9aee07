/**
 * Gives the autocovariance and the spectrum of an observable one shape, and decides which of their points are drawn.
 * The terminal, CSV, the HTML report and the demo all use it.
 */
import type { ObservableResult, Result } from '../run/result.js';
import type { Estimate } from '../statistics/statistic.js';
import { upTo } from '../util/numbers.js';
import { formatNumber } from './number-format.js';

/** An autocovariance below this fraction of the variance is within two pixels of zero in a chart. */
const VISIBLE_FRACTION = 0.01;
/** Chance takes about one lag in 16,000 this many standard errors away from zero, and no curve has more lags. */
const SIGNIFICANT_ERRORS = 4;
/** A chart has at least this many lags, so that it shows how quickly even white noise decorrelates. */
const MIN_DRAWN_LAGS = 8;

/** A statistic that is a function of the lag or the frequency. Each array has one entry for each of `points`. */
export interface StationaryCurve extends Estimate {
  readonly statistic: 'autocovariance' | 'spectrum';
  readonly axis: 'lag' | 'omega';
  readonly points: number[];
  /** For a spectrum, the most that aliasing adds to a value. */
  readonly aliasing?: number;
}

/** Returns the autocovariance and the spectrum of an observable, as far as the run estimated them. */
export function stationaryCurves({ autocovariance, spectrum }: ObservableResult): StationaryCurve[] {
  const curves: StationaryCurve[] = [];
  if (autocovariance)
    curves.push({ ...autocovariance, statistic: 'autocovariance', axis: 'lag', points: autocovariance.lag });
  if (spectrum) curves.push({ ...spectrum, statistic: 'spectrum', axis: 'omega', points: spectrum.omega });
  return curves;
}

/** Returns whether a curve is drawn on logarithmic axes. */
export const isLogarithmic = ({ statistic }: StationaryCurve): boolean => statistic === 'spectrum';

/** Returns twice the number of lags after which an autocovariance stays close to zero. */
function drawnLagCount({ value, error }: StationaryCurve): number {
  const isVisible = (lag: number): boolean =>
    Math.abs(value[lag]) > Math.max(VISIBLE_FRACTION * value[0], SIGNIFICANT_ERRORS * (error[lag] || 0));
  return Math.max(2 * (upTo(value.length).filter(isVisible).at(-1) ?? 0), MIN_DRAWN_LAGS);
}

/**
 * Returns the part of a curve that a chart shows, and any remark on that part. A long autocovariance is cut off where
 * it has decayed, and a spectrum loses the frequency 0, which has no place on a logarithmic axis.
 */
export function drawnPart(curve: StationaryCurve): { x: number[]; value: number[]; error: number[]; remark: string } {
  const [first, end] = isLogarithmic(curve) ? [1, curve.points.length] : [0, drawnLagCount(curve)];
  const [x, value, error] = [curve.points, curve.value, curve.error].map((values) => values.slice(first, end));
  const lastLag = formatNumber(curve.points[curve.points.length - 1], 4);
  const cutOff = end < curve.points.length ? `The later lags, up to ${lastLag}, are close to zero.` : '';
  return { x, value, error, remark: describeAliasing(curve) || cutOff };
}

/** Returns a sentence on the aliasing of a spectrum. It is empty for an autocovariance. */
export function describeAliasing({ aliasing }: StationaryCurve): string {
  if (aliasing === undefined) return '';
  return `Aliasing adds up to ${formatNumber(aliasing, 2)} to each value. More frequent outputs reduce it.`;
}

/** Returns words such as "spectrum of x from t = 40 on". */
export function describeCurve({ options: { burnIn } }: Result, name: string, { statistic }: StationaryCurve): string {
  return `${statistic} of ${name}${burnIn === undefined ? '' : ` from t = ${formatNumber(burnIn)} on`}`;
}
