/** The demo's heat map of a joint density. uPlot draws the axes, and the cells are painted onto its canvas. */
import type uPlot from 'uplot';
import { densityRows } from '../../src/report/joint-density.js';
import type { Density } from '../../src/statistics/density.js';
import { largest } from '../../src/util/numbers.js';
import { axis, bandEdge, createChart } from './chart.js';
import { themeColour } from './dom.js';

export class HeatMap {
  private chart: uPlot | undefined;
  private density: Density | undefined;

  /** `id` is that of the chart's element. */
  constructor(private readonly id: string) {}

  show(density: Density): void {
    this.density = density;
    const tightScale: uPlot.Scale = { time: false, range: (_, low, high) => [low, high] };
    const noGrid = { grid: { show: false } };
    this.chart ??= createChart(this.id, {
      scales: { x: tightScale, y: tightScale },
      axes: [axis({ ...noGrid, size: 26 }), axis(noGrid)],
      series: [{}, bandEdge()],
      hooks: { draw: [(chart) => this.paintCells(chart)] },
    });
    // The data are two opposite corners, which only set the ranges of the axes.
    const endsOf = (edges: number[]): number[] => [edges[0], edges[edges.length - 1]];
    this.chart.setData([endsOf(density.xEdges), endsOf(density.yEdges)]);
  }

  /** Paints each cell in the theme's accent, with an opacity in proportion to its density. */
  private paintCells(chart: uPlot): void {
    if (!this.density) return;
    const { ctx: context } = chart;
    const rows = densityRows(this.density);
    const peak = largest(rows.flat());
    // Edges at whole pixels leave no seams between the cells.
    const xs = this.density.xEdges.map((edge) => Math.round(chart.valToPos(edge, 'x', true)));
    const ys = this.density.yEdges.map((edge) => Math.round(chart.valToPos(edge, 'y', true)));
    context.save();
    context.fillStyle = themeColour('accent');
    for (const [j, row] of rows.entries()) {
      for (const [i, value] of row.entries()) {
        context.globalAlpha = value / peak;
        context.fillRect(xs[i], ys[j + 1], xs[i + 1] - xs[i], ys[j] - ys[j + 1]);
      }
    }
    context.restore();
  }
}
