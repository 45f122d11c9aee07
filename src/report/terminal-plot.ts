/** A small plot for the terminal, in Braille characters of two by four dots. */
import { largest, smallest } from '../util/numbers.js';
import { sanitiseText } from '../util/text.js';
import { formatNumber } from './number-format.js';

const [COLUMNS, ROWS] = [60, 6];
const BLANK = 0x2800;
/** The bit of each dot of a character, by row and column. */
const BITS = [
  [1, 8],
  [2, 16],
  [4, 32],
  [64, 128],
];

export interface Curve {
  readonly x: readonly number[];
  readonly y: readonly number[];
  readonly dotted?: boolean;
}

function rangeOf(values: readonly number[]): [low: number, high: number] {
  const finite = values.filter(Number.isFinite);
  return [smallest(finite), largest(finite)];
}

/** Labels with enough digits to tell the ends of a range apart. */
function endLabels([low, high]: readonly number[]): string[] {
  const shared = high > low ? Math.log10(Math.max(-low, high) / (high - low)) : 3;
  return [low, high].map((end) => formatNumber(end, Math.min(3 + Math.max(Math.round(shared), 0), 15)));
}

/** Nothing, where there are not two points to join. */
export function terminalPlot(strokes: readonly Curve[], caption: string): string | undefined {
  const [left, right] = rangeOf(strokes.flatMap(({ x }) => x));
  const [low, high] = rangeOf(strokes.flatMap(({ y }) => y));
  if (!(right > left && Number.isFinite(right - left + (high - low)))) return undefined;
  const cells = Array.from({ length: ROWS }, () => new Array<number>(COLUMNS).fill(0));
  for (const { x, y, dotted } of strokes) {
    const across = x.map((value) => ((value - left) / (right - left)) * (2 * COLUMNS - 1));
    const down = y.map((value) => (high > low ? (high - value) / (high - low) : 0.5 + 0 * value) * (4 * ROWS - 1));
    for (let i = 1; i < x.length; i++) {
      const [run, fall] = [across[i] - across[i - 1], down[i] - down[i - 1]];
      const dots = Math.ceil(Math.max(Math.abs(run), Math.abs(fall), 1));
      for (let dot = 0; dot <= dots; dot++) {
        const [column, row] = [across[i - 1] + (run * dot) / dots, down[i - 1] + (fall * dot) / dots].map(Math.round);
        if (!dotted || column % 4 === 0) cells[row >> 2][column >> 1] |= BITS[row & 3][column & 1];
      }
    }
  }
  const [bottom, top] = endLabels([low, high]);
  const margin = Math.max(bottom.length, top.length) + 2;
  const labels = high > low ? { 0: top, [ROWS - 1]: bottom } : { [ROWS / 2]: top };
  const lines = cells.map((row, r) => {
    const dots = row.map((bits) => (bits ? String.fromCharCode(BLANK + bits) : ' ')).join('');
    return `${(labels[r] ?? '').padStart(margin)} ${labels[r] ? '┤' : '│'}${dots}`.trimEnd();
  });
  const [first, last] = [formatNumber(left, 10), formatNumber(right, 10)];
  const room = Math.max(COLUMNS - first.length - last.length, caption.length + 4);
  const middle = sanitiseText(caption)
    .padStart((room + caption.length) >> 1)
    .padEnd(room);
  return [...lines, `${''.padEnd(margin)}  ${first}${middle}${last}`].join('\n');
}
