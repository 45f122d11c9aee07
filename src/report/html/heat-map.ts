/**
 * Describes a heat map as a `Chart`. The values are sorted into a few bands of colour, neighbouring cells of one band
 * are merged, and each band is a single SVG path, which keeps a map of many thousand cells small.
 */
import { scale } from '@observablehq/plot';
import type { Density } from '../../statistics/density.js';
import { largest, smallest, upTo } from '../../util/numbers.js';
import { densityRows, describeCoverage } from '../joint-density.js';
import { formatNumber } from '../number-format.js';
import { thinOut, type GridAxis } from '../sweep-grid.js';
import { markup, type Content, type Markup } from './markup.js';
import { formatTick, type Axis, type Chart, type Shape } from './svg-chart.js';

/** With this many bands, neighbouring colours can just be told apart, and their borders serve as contour lines. */
const BAND_COUNT = 24;
/** Viridis grows steadily lighter, so its order survives colour blindness and printing in grey. */
const viridis = scale({ color: { type: 'linear', scheme: 'viridis', domain: [0, BAND_COUNT - 1] } });
/** The colour of each band. The last one, a grey, is for cells without a finite value. */
const BAND_COLOURS: string[] = [...upTo(BAND_COUNT).map((band) => viridis.apply(band)), '#d5d9de'];
/** A cell may be this many times narrower than the average. A narrower one could be overlooked. This is a heuristic. */
const MAX_UNEVENNESS = 5;
/** More labels than this would overlap along a chart's axis. */
const MAX_TICKS = 5;
/** The size of the legend's bar of colours, in pixels. */
const BAR = { bandWidth: 12, height: 10 };

/** Returns the average gap between increasing positions divided by the smallest. It is 1 for even spacing. */
function unevenness(positions: readonly number[]): number {
  const gaps = positions.slice(1).map((position, i) => position - positions[i]);
  return (positions[gaps.length] - positions[0]) / gaps.length / smallest(gaps);
}

/** Formats increasing numbers with the fewest digits, at least three, that tell them apart. */
function distinctLabels(values: readonly number[]): string[] {
  const roundAll = (digits: number): number[] => values.map((value) => Number(value.toPrecision(digits)));
  const range = values[values.length - 1] - values[0];
  // Rounding may move a label by a hundredth of the range, which is about three pixels.
  const isFaithful = (rounded: number[]): boolean =>
    new Set(rounded).size === values.length && rounded.every((value, i) => Math.abs(value - values[i]) <= range / 100);
  const candidates = upTo(11).map((i) => roundAll(3 + i));
  return (candidates.find(isFaithful) ?? values).map(formatTick);
}

/**
 * Returns the axis for a parameter's increasing values, and the edges of their cells, which lie halfway between
 * neighbours. The scale is linear or logarithmic, whichever spaces the values more evenly. If both would make some
 * cells too narrow, all cells get the same width.
 */
function layOutAxis({ name, values }: GridAxis): CellAxis {
  const logarithms = values.map(Math.log);
  const scales = [{ label: name, positions: values }];
  // The logarithm must be twice as even to be worth an axis that is harder to read.
  if (values[0] > 0 && 2 * unevenness(logarithms) < unevenness(values))
    scales.unshift({ label: `${name} (logarithmic)`, positions: logarithms });
  const { label, positions } = scales.find((candidate) => unevenness(candidate.positions) <= MAX_UNEVENNESS) ?? {
    label: `${name} (not to scale)`,
    positions: upTo(values.length),
  };
  const last = positions.length - 1;
  const padded = [2 * positions[0] - positions[1], ...positions, 2 * positions[last] - positions[last - 1]];
  const edges = padded.slice(1).map((position, i) => (padded[i] + position) / 2);
  const axis = { label, includes: [edges[0], edges[last + 1]], isTight: true };
  if (positions === values) return { axis, edges };
  const ticks = thinOut(upTo(values.length), MAX_TICKS);
  return {
    axis: { ...axis, ticks: ticks.map((i) => positions[i]), tickLabels: distinctLabels(ticks.map((i) => values[i])) },
    edges,
  };
}

/** Returns one shape for each band. `bands` is indexed by row and column, and `xs` and `ys` are the cells' edges. */
function bandShapes(bands: readonly (readonly number[])[], xs: readonly number[], ys: readonly number[]): Shape[] {
  type Rectangle = { band: number; left: number; right: number; bottom: number; top: number };
  const rectangles: Rectangle[] = [];
  // A run of cells in a row extends the rectangle below it, if that has the same band and the same ends.
  let below = new Map<number, Rectangle>();
  for (const [row, cells] of bands.entries()) {
    const current = new Map<number, Rectangle>();
    for (let left = 0, right = 0; left < cells.length; left = right) {
      const band = cells[left];
      while (cells[right] === band) right++;
      let rectangle = below.get(left);
      if (rectangle?.band !== band || rectangle.right !== right) {
        rectangle = { band, left, right, bottom: row, top: row };
        rectangles.push(rectangle);
      }
      rectangle.top++;
      current.set(left, rectangle);
    }
    below = current;
  }
  const paths = BAND_COLOURS.map(() => '');
  for (const { band, left, right, bottom, top } of rectangles) {
    const width = xs[right] - xs[left];
    paths[band] += `M${xs[left]} ${ys[top]}h${width}v${ys[bottom] - ys[top]}h${-width}z`;
  }
  return paths.map((path, band) => ({ path, colour: BAND_COLOURS[band] })).filter(({ path }) => path);
}

/** Returns a bar of the colours, with the values at its ends and in its middle. */
function colourBar(low: number, high: number): Markup {
  const { bandWidth, height } = BAR;
  const width = BAND_COUNT * bandWidth;
  const swatches = upTo(BAND_COUNT).map(
    (band) =>
      markup`<rect x="${band * bandWidth}" width="${bandWidth}" height="${height}" fill="${BAND_COLOURS[band]}"/>`,
  );
  const anchors = ['start', 'middle', 'end'];
  const labels = distinctLabels([low, low / 2 + high / 2, high]).map(
    (label, i) => markup`<text x="${(i * width) / 2}" y="${height + 14}" text-anchor="${anchors[i]}">${label}</text>`,
  );
  return markup`<svg width="${width}" height="${height + 18}" shape-rendering="crispEdges">${swatches}${labels}</svg>`;
}

/** An axis of a heat map, with the edges of the cells along it. */
interface CellAxis {
  readonly axis: Axis;
  readonly edges: readonly number[];
}

/** Colours `rows` of cells, which run from the bottom to the top. `remarks` follow the colours in the legend. */
function colourCells(title: string, x: CellAxis, y: CellAxis, rows: readonly number[][], remarks: Content): Chart {
  const values = rows.flat().filter(Number.isFinite);
  const [low, high] = [smallest(values), largest(values)];
  const bandOf = (value: number): number =>
    Number.isFinite(value)
      ? Math.min(Math.floor(BAND_COUNT * ((value - low) / (high - low) || 0)), BAND_COUNT - 1)
      : BAND_COUNT;
  const bands = rows.map((row) => row.map(bandOf));
  const greySwatch = markup`<rect width="22" height="10" fill="${BAND_COLOURS[BAND_COUNT]}"/>`;
  const missingEntry =
    values.length < rows.length * rows[0].length &&
    markup`<span><svg width="22" height="10">${greySwatch}</svg>no value</span>`;
  return {
    title,
    x: x.axis,
    y: y.axis,
    layers: [],
    shapes: (toX, toY) => bandShapes(bands, x.edges.map(toX), y.edges.map(toY)),
    legend: markup`${colourBar(low, high)}${remarks}${missingEntry}`,
  };
}

/** Returns the heat map of a joint density, in probability per unit area. */
export function densityMap(title: string, density: Density): Chart {
  const cellAxis = (label: string, edges: number[]): CellAxis => ({
    axis: { label, includes: edges, isTight: true },
    edges,
  });
  const { x, y, xEdges, yEdges } = density;
  const remark = markup`<span>Probability per unit area. ${describeCoverage(density)}</span>`;
  return colourCells(title, cellAxis(x, xEdges), cellAxis(y, yEdges), densityRows(density), remark);
}

/**
 * Returns the heat map of `cells`, which has a row for each value of `y` and a column for each value of `x`. Each axis
 * needs at least two values, in increasing order, and the cells must not all be equal.
 */
export function heatMap(
  title: string,
  x: GridAxis,
  y: GridAxis,
  cells: readonly (readonly { value: number; error: number }[])[],
): Chart {
  const finiteCells = cells.flat().filter(({ value }) => Number.isFinite(value));
  const largestError = largest(finiteCells.map(({ error }) => error).filter(Number.isFinite));
  const errorEntry = largestError > 0 && markup`<span>standard errors up to ${formatNumber(largestError, 2)}</span>`;
  const rows = cells.map((row) => row.map(({ value }) => value));
  return colourCells(title, layOutAxis(x), layOutAxis(y), rows, errorEntry);
}
