/**
 * Draws the small line plots that follow the tables in the terminal. The plots are made of Unicode Braille characters,
 * each of which serves as a block of pixels that is two dots wide and four dots high. A density is drawn in shades.
 */
import { largest, smallest, upTo } from '../util/numbers.js';
import { sanitiseText } from '../util/text.js';
import { formatNumber } from './number-format.js';

/** The size of the plot area, in characters. */
const COLUMNS = 60;
const ROWS = 6;
/** The code point of the Braille character without dots. Each dot adds its bit to this. */
const EMPTY_BRAILLE = 0x2800;
/** The bit of each dot in a Braille character, by the dot's row and column. */
const DOT_BITS = [
  [1, 8],
  [2, 16],
  [4, 32],
  [64, 128],
];
/** A dotted curve is drawn in one out of this many columns of dots. */
const DOTTED_SPACING = 4;
/** The height of a shaded picture, in lines, and its characters from the lowest values to the highest. */
const SHADED_ROWS = 12;
const SHADES = ' ·░▒▓█';

/** Points to join with straight lines. A point whose `y` is NaN leaves a gap. */
export interface Curve {
  readonly x: readonly number[];
  readonly y: readonly number[];
  readonly dotted?: boolean;
}

type Interval = [low: number, high: number];

function finiteRange(values: readonly number[]): Interval {
  const finite = values.filter(Number.isFinite);
  return [smallest(finite), largest(finite)];
}

/** Formats both ends of a range, with three digits more than the leading digits that they have in common. */
function endLabels([low, high]: Interval): string[] {
  const commonDigits = high > low ? Math.log10(Math.max(-low, high) / (high - low)) : 3;
  const digits = Math.min(3 + Math.max(Math.round(commonDigits), 0), 15);
  return [formatNumber(low, digits), formatNumber(high, digits)];
}

/** Returns the dot bits of every character, by row and column. */
function rasterise(curves: readonly Curve[], [left, right]: Interval, [low, high]: Interval): number[][] {
  const characters = Array.from({ length: ROWS }, () => new Array<number>(COLUMNS).fill(0));
  const fractionFromTop = (y: number): number => {
    if (high > low) return (high - y) / (high - low);
    // A constant is drawn halfway up.
    return Number.isFinite(y) ? 0.5 : NaN;
  };
  for (const { x, y, dotted } of curves) {
    const dotX = x.map((value) => ((value - left) / (right - left)) * (2 * COLUMNS - 1));
    const dotY = y.map((value) => fractionFromTop(value) * (4 * ROWS - 1));
    for (let i = 1; i < x.length; i++) {
      const dx = dotX[i] - dotX[i - 1];
      const dy = dotY[i] - dotY[i - 1];
      const steps = Math.ceil(Math.max(Math.abs(dx), Math.abs(dy), 1));
      for (let step = 0; step <= steps; step++) {
        const column = Math.round(dotX[i - 1] + (dx * step) / steps);
        const row = Math.round(dotY[i - 1] + (dy * step) / steps);
        if (dotted && column % DOTTED_SPACING !== 0) continue;
        characters[row >> 2][column >> 1] |= DOT_BITS[row & 3][column & 1];
      }
    }
  }
  return characters;
}

/** Returns the line below the plot: the ends of the horizontal axis, with the caption centred between them. */
function horizontalAxis([leftLabel, rightLabel]: readonly string[], caption: string): string {
  const gap = Math.max(COLUMNS - leftLabel.length - rightLabel.length, caption.length + 4);
  const centredCaption = sanitiseText(caption)
    .padStart((gap + caption.length) >> 1)
    .padEnd(gap);
  return leftLabel + centredCaption + rightLabel;
}

/** Returns lines of `COLUMNS` characters with their axes. `labelsByRow` has the labels of the vertical axis. */
function withAxes(lines: string[], labelsByRow: Record<number, string>, xLabels: string[], caption: string): string {
  const margin = largest(Object.values(labelsByRow).map(({ length }) => length)) + 2;
  const labelled = lines.map((line, row) => {
    const label = labelsByRow[row] ?? '';
    return `${label.padStart(margin)} ${label ? '┤' : '│'}${line}`.trimEnd();
  });
  return [...labelled, `${' '.repeat(margin)}  ${horizontalAxis(xLabels, caption)}`].join('\n');
}

/**
 * Returns a plot of the curves as lines of text, or undefined if there are not two points to join. With
 * `isLogarithmic`, both axes are logarithmic.
 */
export function terminalPlot(data: readonly Curve[], caption: string, isLogarithmic = false): string | undefined {
  const logarithms = (values: readonly number[]): number[] => values.map((x) => (x > 0 ? Math.log10(x) : NaN));
  const curves = isLogarithmic ? data.map(({ x, y }) => ({ x: logarithms(x), y: logarithms(y) })) : data;
  const xRange = finiteRange(curves.flatMap(({ x }) => x));
  const yRange = finiteRange(curves.flatMap(({ y }) => y));
  const width = xRange[1] - xRange[0];
  const height = yRange[1] - yRange[0];
  // Without any finite point, a range runs from Infinity to -Infinity, which fails this test too.
  if (!(width > 0 && Number.isFinite(width + height))) return undefined;

  const powerLabels = (range: Interval): string[] => range.map((logarithm) => formatNumber(10 ** logarithm, 3));
  const [bottomLabel, topLabel] = isLogarithmic ? powerLabels(yRange) : endLabels(yRange);
  const xLabels = isLogarithmic ? powerLabels(xRange) : xRange.map((end) => formatNumber(end, 10));
  const labelsByRow = height > 0 ? { 0: topLabel, [ROWS - 1]: bottomLabel } : { [ROWS / 2]: topLabel };
  const lines = rasterise(curves, xRange, yRange).map((characters) =>
    characters.map((bits) => (bits ? String.fromCharCode(EMPTY_BRAILLE + bits) : ' ')).join(''),
  );
  return withAxes(lines, labelsByRow, xLabels, caption);
}

/**
 * Returns a picture of equal cells whose values are not negative. `rows` runs from the bottom to the top, and the edges
 * label the axes. A character shows the largest of the cells that it touches, so that a narrow peak is not lost.
 */
export function shadedPlot(rows: readonly number[][], xEdges: number[], yEdges: number[], caption: string): string {
  const touched = <T>(cells: readonly T[], position: number, positions: number): T[] =>
    cells.slice(
      Math.floor((position * cells.length) / positions),
      Math.ceil(((position + 1) * cells.length) / positions),
    );
  const peak = largest(rows.flat());
  const lines = upTo(SHADED_ROWS).map((line) => {
    const band = touched(rows, SHADED_ROWS - 1 - line, SHADED_ROWS);
    const values = upTo(COLUMNS).map((column) => largest(band.flatMap((row) => touched(row, column, COLUMNS))));
    return values.map((value) => SHADES[Math.ceil((SHADES.length - 1) * (value / peak))]).join('');
  });
  const [bottomLabel, topLabel] = endLabels(finiteRange(yEdges));
  return withAxes(lines, { 0: topLabel, [SHADED_ROWS - 1]: bottomLabel }, endLabels(finiteRange(xEdges)), caption);
}
