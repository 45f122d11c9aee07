/** A uPlot chart that fills its box and follows the theme. */
import uPlot from 'uplot';
import { formatNumber } from '../../src/report/number-format.js';
import { byId, colour, FONT, onThemeChange } from '../dom.js';

export const paint =
  (name: string, alpha = 1): (() => string) =>
  () =>
    colour(name) +
    Math.round(255 * alpha)
      .toString(16)
      .padStart(2, '0');

export const line = (series: uPlot.Series = {}): uPlot.Series => ({ points: { show: false }, ...series });
/** The edge of a band. */
export const edge = (): uPlot.Series => line({ stroke: 'transparent' });

export function axis(options: uPlot.Axis = {}): uPlot.Axis {
  return {
    stroke: paint('muted'),
    font: FONT,
    grid: { stroke: paint('line', 0.7), width: 1 },
    ticks: { show: false },
    values: (_, ticks) => ticks.map((tick) => (tick === null ? '' : formatNumber(tick, 6))),
    size: (_, labels) => 16 + 7 * Math.max(3, ...(labels ?? []).map((label) => label.length)),
    ...options,
  };
}

export const timeAxis = (): uPlot.Axis =>
  axis({
    size: 26,
    values: (_, ticks) => ticks.map((tick, i) => (i ? '' : 't = ') + formatNumber(tick, 6)),
    space: 64,
  });

export function chart(id: string, options: Omit<uPlot.Options, 'width' | 'height'>): uPlot {
  const box = byId(id);
  const size = (): { width: number; height: number } => ({ width: box.clientWidth, height: box.clientHeight });
  const plot = new uPlot(
    {
      legend: { show: false },
      cursor: { show: false },
      padding: [8, 16, 0, 0],
      axes: [timeAxis(), axis()],
      ...options,
      scales: { x: { time: false }, ...options.scales },
      ...size(),
    },
    undefined,
    box,
  );
  new ResizeObserver(() => plot.setSize(size())).observe(box);
  onThemeChange(() => plot.redraw());
  return plot;
}

/** Puts a sentence in the place of a plot that has nothing to show, or takes it away. */
export function showInstead(id: string, sentence: string | undefined): void {
  if (sentence) byId(id).dataset.instead = sentence;
  else delete byId(id).dataset.instead;
}

/** uPlot wants null where there is no value. */
export const gapped = (values: readonly (number | null | undefined)[]): (number | null)[] =>
  values.map((value) => (Number.isFinite(value) ? (value as number) : null));
