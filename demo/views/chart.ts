/** Helpers that all the demo's line charts share. The charts use uPlot, fill their containers and follow the theme. */
import uPlot from 'uplot';
import { logarithmicTicks } from '../../src/report/logarithmic-ticks.js';
import { formatNumber } from '../../src/report/number-format.js';
import { byId, CANVAS_FONT, onThemeChange, themeColour } from './dom.js';

/**
 * Returns a function that gives a theme colour as #rrggbbaa. uPlot calls it at each redraw, so the theme can change.
 */
export function themed(name: string, opacity = 1): () => string {
  const alpha = Math.round(255 * opacity)
    .toString(16)
    .padStart(2, '0');
  return () => themeColour(name) + alpha;
}

/** Returns the options of a series that is drawn as a line without markers. */
export function lineSeries(options: uPlot.Series = {}): uPlot.Series {
  return { points: { show: false }, ...options };
}

/** Returns the options of an invisible series, which serves as one edge of a shaded band. */
export function bandEdge(): uPlot.Series {
  return lineSeries({ stroke: 'transparent' });
}

/** Returns the options of an axis in the demo's style. By default, it is a vertical axis that fits its labels. */
export function axis(options: uPlot.Axis = {}): uPlot.Axis {
  return {
    stroke: themed('muted'),
    font: CANVAS_FONT,
    grid: { stroke: themed('line', 0.7), width: 1 },
    ticks: { show: false },
    values: (_, ticks) => ticks.map((tick) => (tick === null ? '' : formatNumber(tick, 6))),
    // The width in pixels is some padding, plus about 7 for each character of the longest label.
    size: (_, labels) => 16 + 7 * Math.max(3, ...(labels ?? []).map((label) => label.length)),
    ...options,
  };
}

/** Returns an axis for data that are base-10 logarithms. It is labelled with the original values and `unit`. */
export function logAxis(unit: string, options: uPlot.Axis = {}): uPlot.Axis {
  return axis({
    splits: (_chart, _axisIndex, low, high) => logarithmicTicks(low, high).map(Math.log10),
    values: (_, ticks) => ticks.map((tick) => formatNumber(10 ** tick, 1) + unit),
    ...options,
  });
}

/** The space between the data and each edge of a chart with logarithmic axes, in decades. */
const LOG_PADDING = 0.15;
const paddedScale: uPlot.Scale = { range: (_, low, high) => [low - LOG_PADDING, high + LOG_PADDING] };
/** The scales of a chart whose axes are both a `logAxis`. */
export const LOG_SCALES: uPlot.Scales = { x: { time: false, ...paddedScale }, y: paddedScale };

/** Returns the options of a horizontal axis of model time. Its first label is prefixed with `name`, as in "t = 0". */
export function timeAxis(name = 't'): uPlot.Axis {
  return axis({
    size: 26,
    values: (_, ticks) => ticks.map((tick, i) => (i ? '' : `${name} = `) + formatNumber(tick, 6)),
    space: 64,
  });
}

/** Creates an empty chart in the element with the given ID. The first of its `series` holds the x values. */
export function createChart(id: string, options: Omit<uPlot.Options, 'width' | 'height'>): uPlot {
  const container = byId(id);
  const containerSize = (): { width: number; height: number } => ({
    width: container.clientWidth,
    height: container.clientHeight,
  });
  const chart = new uPlot(
    {
      legend: { show: false },
      cursor: { show: false },
      padding: [8, 16, 0, 0],
      axes: [timeAxis(), axis()],
      ...options,
      // uPlot would otherwise treat the x values as dates.
      scales: { x: { time: false }, ...options.scales },
      ...containerSize(),
    },
    undefined,
    container,
  );
  new ResizeObserver(() => chart.setSize(containerSize())).observe(container);
  onThemeChange(() => chart.redraw());
  return chart;
}

/** Hides a plot and shows a sentence in its place, or shows the plot again if the sentence is undefined. */
export function setPlaceholder(id: string, sentence: string | undefined): void {
  if (sentence) byId(id).dataset.placeholder = sentence;
  else delete byId(id).dataset.placeholder;
}

/** Replaces missing and non-finite values with null, which uPlot draws as a gap. */
export function withGaps(values: readonly (number | null | undefined)[]): (number | null)[] {
  return values.map((value) => (Number.isFinite(value) ? (value as number) : null));
}
