/**
 * Renders a chart as static SVG with Observable Plot, and wraps it in an HTML figure with a title and a legend. The
 * other report modules describe their charts as plain `Chart` objects, so this is the only file that draws with the
 * plotting library.
 */
import * as Plot from '@observablehq/plot';
import { largest, smallest } from '../../util/numbers.js';
import { sanitiseText } from '../../util/text.js';
import { shorten } from '../columns.js';
import { downsample } from '../downsample.js';
import { formatNumber } from '../number-format.js';
import { Markup, markup } from './markup.js';
import { FONT } from './style.js';

/** Okabe and Ito's palette, whose colours stay distinct for colour-blind readers. */
export const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#6b6b6b', '#000000'];
export const [BLUE, RED, GREEN] = COLOURS;
/** The near-black colour of text and reference lines. */
export const INK = '#1b1f24';
const FRAME_COLOUR = '#8c959f';

/** The size of a chart in pixels, including its axes. */
export const CHART_SIZE = { width: 384, height: 250 };
const DEFAULT_LINE_WIDTH = 1.6;
/** A longer axis label is cut off, so that it fits beside the chart. */
const MAX_LABEL_LENGTH = 32;
/** The approximate width of one character of a tick label, in pixels. */
const CHARACTER_WIDTH = 7;
const DEFAULT_TICK_COUNT = 5;
/** The horizontal axis gets fewer ticks if their labels, or the `tickLabels` beside it, are longer than this. */
const MAX_UNCROWDED_TICK_LENGTH = 5;
/** Values are drawn as a constant if their range is less than this fraction of their magnitude. */
const MIN_RELATIVE_RANGE = 1e-11;

/** The coordinates of a `Shape` are integers, which are short to write. A quarter of a pixel is too small to see. */
const UNITS_PER_PIXEL = 4;

/** One line, band or histogram in a chart. It is a line unless `lower` or `bars` is given. */
export interface Layer {
  /** The layer's entry in the legend. A layer without a label has no entry. */
  readonly label?: string;
  readonly colour: string;
  readonly x: readonly number[];
  readonly y: readonly number[];
  /** Makes the layer a filled band, with these values as its lower edge and `y` as its upper edge. */
  readonly lower?: readonly number[];
  /** Makes the layer a histogram. `x` then holds the edges of the bars, and has one more entry than `y`. */
  readonly bars?: boolean;
  /** Marks each point of a line with a dot. */
  readonly dots?: boolean;
  /** The dash pattern of a line, in the form of SVG's `stroke-dasharray`. */
  readonly dash?: string;
  /** The width of a line, in pixels. */
  readonly width?: number;
  readonly opacity?: number;
}

export interface Axis {
  readonly label: string;
  /** Makes the scale logarithmic. */
  readonly log?: boolean;
  /** The positions of the ticks. By default they are chosen automatically. */
  readonly ticks?: readonly number[];
  /** The text at each of `ticks`. By default it is the tick's position. */
  readonly tickLabels?: readonly string[];
  /** Makes the axis end exactly at its outermost values, without a margin or grid lines. */
  readonly isTight?: boolean;
  /** Values that the axis must cover, in addition to the data. */
  readonly includes?: readonly number[];
}

/** Converts a value on an axis to a coordinate, which is a whole number of `1 / UNITS_PER_PIXEL` pixels. */
export type ToCoordinate = (value: number) => number;

/** Many marks of one colour in a single SVG path, which is far shorter than an element for each mark. */
export interface Shape {
  /** The commands of the path, in the form of SVG's attribute `d`. */
  readonly path: string;
  readonly colour: string;
  /** Draws the path with a round pen of this width, in pixels. Without it, the path is filled. */
  readonly penWidth?: number;
}

/** The description of a chart. Later layers are drawn on top of earlier ones. */
export interface Chart {
  readonly title: string;
  readonly x: Axis;
  readonly y: Axis;
  readonly layers: readonly Layer[];
  /** Returns shapes to draw on top of the layers. The axes cover them only through their `includes`. */
  readonly shapes?: (toX: ToCoordinate, toY: ToCoordinate) => Shape[];
  /** Follows the layers' entries in the legend. */
  readonly legend?: Markup;
  /** The height in pixels, if it is not that of `CHART_SIZE`. */
  readonly height?: number;
}

/** Converts a layer to Observable Plot's marks. A long series is downsampled first. */
function marksOf(layer: Layer, xAxis: Axis): Plot.Markish[] {
  const { colour, x, y, lower, bars, dots, dash, width = DEFAULT_LINE_WIDTH, opacity = 1 } = layer;
  const indices = downsample(lower ? [lower, y] : [y], undefined, xAxis.log);
  // Plot leaves a gap at a NaN, so every value that is not finite becomes one.
  const pick = (values: readonly number[], offset = 0): number[] =>
    indices.map((i) => (Number.isFinite(values[i + offset]) ? values[i + offset] : NaN));
  const fill = { fill: colour, fillOpacity: opacity };
  if (bars)
    return [
      Plot.rectY(indices, { x1: pick(x), x2: pick(x, 1), y1: 0, y2: pick(y), shapeRendering: 'crispEdges', ...fill }),
    ];
  if (lower) return [Plot.areaY(indices, { x: pick(x), y1: pick(lower), y2: pick(y), ...fill })];
  const points = { x: pick(x), y: pick(y) };
  return [
    Plot.line(indices, {
      ...points,
      stroke: colour,
      strokeWidth: width,
      strokeOpacity: opacity,
      strokeDasharray: dash,
    }),
    dots ? Plot.dot(indices, { ...points, r: 2.5, ...fill }) : null,
  ];
}

/** Returns a mark that draws a chart's shapes, once Plot has fixed the scales. */
function shapesMark(document: Document, shapes: NonNullable<Chart['shapes']>): Plot.RenderFunction {
  const svgElement = (tag: string, attributes: Record<string, string | number>): SVGElement => {
    const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
    return element;
  };
  return (_, scales) => {
    const [toX, toY] = [scales.x, scales.y].map(
      (scale) => (value: number) => Math.round(UNITS_PER_PIXEL * scale?.(value)),
    );
    const group = svgElement('g', { transform: `scale(${1 / UNITS_PER_PIXEL})`, 'stroke-linecap': 'round' });
    for (const { path, colour, penWidth } of shapes(toX, toY)) {
      const style: Record<string, string | number> = penWidth
        ? { fill: 'none', stroke: colour, 'stroke-width': UNITS_PER_PIXEL * penWidth }
        : { fill: colour, 'shape-rendering': 'crispEdges' };
      group.append(svgElement('path', { ...style, d: path }));
    }
    return group;
  };
}

type Domain = [low: number, high: number];

/** Returns the interval that an axis covers. The interval has a positive length even for constant or missing data. */
function domainOf(values: readonly number[], { log, includes = [] }: Axis): Domain {
  const drawable = [...values, ...includes].filter((value) => Number.isFinite(value) && (!log || value > 0));
  if (!drawable.length) return [1, 2];
  const low = smallest(drawable);
  const high = largest(drawable);
  const hasRange = high - low > MIN_RELATIVE_RANGE * Math.abs(high);
  const padding = hasRange ? 0 : Math.abs(high) / 10 || 1;
  return [low - padding, high + padding];
}

export const formatTick = (value: number): string => formatNumber(value, 13).replace('e+', 'e').replaceAll('-', '−');

/** Returns Plot's options for an axis. With `roundsEnds`, a linear axis is extended to round numbers. */
function scaleOptions(
  values: readonly number[],
  axis: Axis,
  roundsEnds: boolean,
): Plot.ScaleOptions & { domain: Domain } {
  const { tickLabels } = axis;
  return {
    type: axis.log ? 'log' : 'linear',
    domain: domainOf(values, axis),
    nice: roundsEnds && !axis.log && !axis.isTight ? DEFAULT_TICK_COUNT : false,
    label: shorten(sanitiseText(axis.label), MAX_LABEL_LENGTH),
    labelAnchor: 'center',
    labelArrow: 'none',
    ticks: axis.ticks ?? DEFAULT_TICK_COUNT,
    tickFormat: tickLabels ? (_: number, i: number) => sanitiseText(tickLabels[i]) : formatTick,
    tickSize: 4,
  };
}

/**
 * Estimates the number of characters in the longest label among about five automatic ticks. It formats two round
 * numbers at each end of the domain, with the last digit that such ticks would have.
 */
function estimateTickLength([low, high]: Domain): number {
  const unit = 10 ** Math.floor(Math.log10((high - low) / 3.5));
  const roundNumbers = [low, high].flatMap((end) => [0, 1].map((i) => (Math.round(end / unit) + i) * unit));
  return largest(roundNumbers.map((tick) => formatTick(tick).length));
}

/** Rounds the coordinates of all curves to a tenth of a pixel, which is precise enough and halves the file's size. */
function roundCoordinates(svg: Element): void {
  for (const path of svg.querySelectorAll('path')) {
    const commands = path.getAttribute('d') ?? '';
    const rounded = commands.replace(/\d+\.\d{2,}/g, (coordinate) => Number(coordinate).toFixed(1));
    path.setAttribute('d', rounded);
  }
}

/** Returns a chart as an `<svg>` element, without a visible title or a legend. */
export function drawChart(document: Document, chart: Chart): Markup {
  const { title, x, y, layers, shapes, height = CHART_SIZE.height } = chart;
  const xValues = layers.flatMap((layer) => layer.x);
  const yValues = layers.flatMap((layer) => [...layer.y, ...(layer.lower ?? [])]);
  const xScale = scaleOptions(xValues, x, false);
  const yScale = scaleOptions(yValues, y, true);
  const yTickLabels = y.tickLabels ?? y.ticks?.map(formatTick);
  const yTickLength = yTickLabels
    ? largest(yTickLabels.map(({ length }) => length))
    : estimateTickLength(yScale.domain);
  const isNarrow = y.tickLabels !== undefined && yTickLength > MAX_UNCROWDED_TICK_LENGTH;
  const isCrowded = !x.ticks && (isNarrow || estimateTickLength(xScale.domain) > MAX_UNCROWDED_TICK_LENGTH);
  const svg = Plot.plot({
    document,
    width: CHART_SIZE.width,
    height,
    marginLeft: 30 + CHARACTER_WIDTH * yTickLength,
    marginRight: isCrowded ? 32 : 20,
    marginTop: 10,
    marginBottom: 38,
    ariaLabel: sanitiseText(title),
    x: { ...xScale, ...(isCrowded && { ticks: 3 }), inset: x.log ? 8 : 0 },
    y: { ...yScale, grid: !y.isTight, inset: y.isTight ? 0 : 4 },
    marks: [
      ...layers.flatMap((layer) => marksOf(layer, x)),
      shapes && shapesMark(document, shapes),
      Plot.frame({ stroke: FRAME_COLOUR }),
    ],
  });
  svg.querySelector('style')?.remove();
  svg.setAttribute('role', 'img');
  svg.setAttribute('font-size', '12');
  svg.setAttribute('font-family', FONT);
  roundCoordinates(svg);
  return new Markup(svg.outerHTML);
}

/** Returns the sample of a layer's colour and line style for a legend, as an SVG shape of 22 by 10 pixels. */
export function legendSwatch({
  colour,
  lower,
  bars,
  dash = 'none',
  width = DEFAULT_LINE_WIDTH,
  opacity = 1,
}: Layer): Markup {
  if (lower || bars) return markup`<rect width="22" height="10" fill="${colour}" opacity="${opacity}"/>`;
  return markup`<path d="M0,5H22" stroke="${colour}" stroke-width="${width}" stroke-dasharray="${dash}" opacity="${opacity}"/>`;
}

/** Returns a chart as a `<figure>` element, with its title above it and its legend below it. */
export function figure(document: Document, chart: Chart): Markup {
  const legendEntries = chart.layers
    .filter(({ label }) => label)
    .map((layer) => markup`<span><svg width="22" height="10">${legendSwatch(layer)}</svg>${layer.label}</span>`);
  const legend = markup`<div class="legend">${legendEntries}${chart.legend}</div>`;
  return markup`<figure><figcaption>${chart.title}</figcaption>${drawChart(document, chart)}${legend}</figure>\n`;
}
