/** Charts as static SVG, drawn by Observable Plot, each with its title and legend. */
import * as Plot from '@observablehq/plot';
import { largest, smallest } from '../../util/numbers.js';
import { sanitiseText } from '../../util/text.js';
import { formatNumber } from '../number-format.js';
import { downsample } from '../downsample.js';
import { Markup, markup } from './markup.js';
import { FONT } from './style.js';

/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
export const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#6b6b6b', '#000000'];
export const [BLUE, RED, GREEN] = COLOURS;
export const INK = '#1b1f24';
export const CHART_SIZE = { width: 384, height: 250 };
const LONGEST_LABEL = 32;
const DIGIT_WIDTH = 7;

export interface Layer {
  /** Its entry in the legend, if it has one. */
  readonly label?: string;
  readonly colour: string;
  readonly x: readonly number[];
  readonly y: readonly number[];
  /** Makes it a band, from these values up to `y`. */
  readonly lower?: readonly number[];
  /** Makes it a histogram, whose bars' edges are `x`. */
  readonly bars?: boolean;
  readonly dots?: boolean;
  readonly dash?: string;
  readonly width?: number;
  readonly opacity?: number;
}

export interface Axis {
  readonly label: string;
  readonly log?: boolean;
  readonly ticks?: readonly number[];
  /** Values that the axis must reach. */
  readonly includes?: readonly number[];
}

export interface Chart {
  readonly title: string;
  readonly x: Axis;
  readonly y: Axis;
  readonly layers: readonly Layer[];
}

function marksOf({ colour, x, y, lower: from, bars, dots, dash, width = 1.6, opacity = 1 }: Layer): Plot.Markish[] {
  const shown = downsample(from ? [from, y] : [y]);
  const at = (values: readonly number[], offset = 0): number[] =>
    shown.map((i) => (Number.isFinite(values[i + offset]) ? values[i + offset] : NaN));
  const filled = { fill: colour, fillOpacity: opacity };
  if (bars)
    return [Plot.rectY(shown, { x1: at(x), x2: at(x, 1), y1: 0, y2: at(y), shapeRendering: 'crispEdges', ...filled })];
  if (from) return [Plot.areaY(shown, { x: at(x), y1: at(from), y2: at(y), ...filled })];
  const points = { x: at(x), y: at(y) };
  return [
    Plot.line(shown, { ...points, stroke: colour, strokeWidth: width, strokeOpacity: opacity, strokeDasharray: dash }),
    dots ? Plot.dot(shown, { ...points, r: 2.5, ...filled }) : null,
  ];
}

type Domain = [low: number, high: number];

/** A series that never changes still gets an axis with a range. */
function domainOf(values: readonly number[], { log, includes: spans = [] }: Axis): Domain {
  const usable = [...values, ...spans].filter((value) => Number.isFinite(value) && (!log || value > 0));
  if (!usable.length) return [1, 2];
  const [low, high] = [smallest(usable), largest(usable)];
  const room = high - low > 1e-11 * Math.abs(high) ? 0 : Math.abs(high) / 10 || 1;
  return [low - room, high + room];
}

const tickText = (value: number): string => formatNumber(value, 13).replace('e+', 'e').replaceAll('-', '−');

function scaleOf(values: readonly number[], axis: Axis, nice: boolean): Plot.ScaleOptions & { domain: Domain } {
  const label = sanitiseText(axis.label);
  return {
    type: axis.log ? 'log' : 'linear',
    domain: domainOf(values, axis),
    nice: nice && !axis.log && 5,
    label: label.length > LONGEST_LABEL ? `${label.slice(0, LONGEST_LABEL - 1)}…` : label,
    labelAnchor: 'center',
    labelArrow: 'none',
    ticks: axis.ticks ?? 5,
    tickFormat: tickText,
    tickSize: 4,
  };
}

/** The characters of the longest label among about five round ticks. */
function tickLength([low, high]: Domain): number {
  const unit = 10 ** Math.floor(Math.log10((high - low) / 3.5));
  return Math.max(
    ...[low, high].flatMap((end) => [0, 1].map((i) => tickText((Math.round(end / unit) + i) * unit).length)),
  );
}

export function drawChart(document: Document, { title, x, y, layers }: Chart): Markup {
  const xs = layers.flatMap((layer) => layer.x);
  const ys = layers.flatMap((layer) => [...layer.y, ...(layer.lower ?? [])]);
  const across = scaleOf(xs, x, false);
  const up = scaleOf(ys, y, true);
  const marginLeft =
    30 + DIGIT_WIDTH * (y.ticks ? Math.max(...y.ticks.map((tick) => tickText(tick).length)) : tickLength(up.domain));
  const isCrowded = !x.ticks && tickLength(across.domain) > 5;
  const svg = Plot.plot({
    document,
    ...CHART_SIZE,
    ...{ marginLeft, marginRight: isCrowded ? 32 : 20, marginTop: 10, marginBottom: 38 },
    ariaLabel: sanitiseText(title),
    x: { ...across, ...(isCrowded && { ticks: 3 }), inset: x.log ? 8 : 0 },
    y: { ...up, grid: true, inset: 4 },
    marks: [...layers.flatMap(marksOf), Plot.frame({ stroke: '#8c959f' })],
  });
  svg.querySelector('style')?.remove();
  svg.setAttribute('role', 'img');
  svg.setAttribute('font-size', '12');
  svg.setAttribute('font-family', FONT);
  // A tenth of a pixel is enough, and halves the file.
  for (const path of svg.querySelectorAll('path'))
    path.setAttribute(
      'd',
      (path.getAttribute('d') ?? '').replace(/\d+\.\d{2,}/g, (digits) => Number(digits).toFixed(1)),
    );
  return new Markup(svg.outerHTML);
}

/** How a layer looks, in 22 by 10 pixels. */
export function legendSwatch({ colour, lower: from, bars, dash = 'none', width = 1.6, opacity = 1 }: Layer): Markup {
  return from || bars
    ? markup`<rect width="22" height="10" fill="${colour}" opacity="${opacity}"/>`
    : markup`<path d="M0,5H22" stroke="${colour}" stroke-width="${width}" stroke-dasharray="${dash}" opacity="${opacity}"/>`;
}

export function figure(document: Document, chart: Chart): Markup {
  const entries = chart.layers
    .filter(({ label }) => label)
    .map((layer) => markup`<span><svg width="22" height="10">${legendSwatch(layer)}</svg>${layer.label}</span>`);
  return markup`<figure><figcaption>${chart.title}</figcaption>${drawChart(document, chart)}<div class="legend">${entries}</div></figure>\n`;
}
