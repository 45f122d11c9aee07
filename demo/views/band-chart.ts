/** A chart of the demo that shows one estimated curve within its band of two standard errors. */
import type uPlot from 'uplot';
import { addScaled } from '../../src/report/series.js';
import { smallest } from '../../src/util/numbers.js';
import {
  axis,
  bandEdge,
  createChart,
  lineSeries,
  LOG_SCALES,
  logAxis,
  setPlaceholder,
  themed,
  timeAxis,
  withGaps,
} from './chart.js';

export class BandChart {
  private chart: uPlot | undefined;

  /** `id` is that of the chart's element, and `xName` labels its horizontal axis. */
  constructor(
    private readonly id: string,
    private readonly xName: string,
    private readonly isLogarithmic = false,
  ) {}

  show(x: number[], value: number[], error: number[]): void {
    const drawable = value.filter((y) => (this.isLogarithmic ? y > 0 : Number.isFinite(y)));
    const reason = value.some(Number.isFinite) ? 'It is zero everywhere.' : 'It has no value at any output.';
    setPlaceholder(this.id, drawable.length ? undefined : reason);
    if (!drawable.length) return;
    // A logarithmic axis cannot reach a limit of zero or less, so the band ends at half the smallest value.
    const floor = smallest(drawable) / 2;
    const toAxis = (values: number[]): number[] =>
      this.isLogarithmic ? values.map((y) => Math.log10(Math.max(y, floor))) : values;
    const curves = [addScaled(value, error, -2), addScaled(value, error, 2), value];
    this.chart ??= this.create();
    this.chart.setData([this.isLogarithmic ? x.map(Math.log10) : x, ...curves.map(toAxis).map(withGaps)]);
  }

  private create(): uPlot {
    const axes = this.isLogarithmic
      ? { scales: LOG_SCALES, axes: [logAxis('', { size: 26 }), logAxis('')] }
      : { axes: [timeAxis(this.xName), axis()] };
    return createChart(this.id, {
      ...axes,
      series: [{}, bandEdge(), bandEdge(), lineSeries({ stroke: themed('accent'), width: 2 })],
      bands: [{ series: [2, 1], fill: themed('accent', 0.25) }],
    });
  }
}
