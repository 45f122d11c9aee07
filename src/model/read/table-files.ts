/**
 * A model's text carries the numbers of its tables' files, in comments at its end. So whatever holds the text, such as
 * a result, a queued job or a link, holds the data, and reading it again opens no file.
 */
import { InputError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { Sheet } from './csv.js';
import { readTablePoints, type TablePoints } from './table-points.js';

export type { TablePoints as Points };

/** The content of a file that a table names, or nothing if there is no such file. */
export type ReadFile = (name: string) => string | Uint8Array | undefined;

const MARK = '# table data: ';
const LINES = new RegExp(`^${MARK}(\\{"file":.*)\\n?`, 'gm');

/** So that no cleaning of the text changes a file's name. */
const inAscii = (json: string): string =>
  json.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

const areNumbers = (list: unknown): list is number[] => Array.isArray(list) && list.every(Number.isFinite);

function parsed(json: string): TablePoints<number> | undefined {
  try {
    const { knots, values } = JSON.parse(json) as TablePoints<number>;
    const increases = (axis: unknown): boolean => areNumbers(axis) && !axis.some((knot, i) => knot <= axis[i - 1]);
    const size = knots.reduce((product, { length }) => product * length, 1);
    const isSound = [1, 2].includes(knots.length) && knots.every(increases) && areNumbers(values);
    return isSound && size > 0 && values.length === size ? { knots, values } : undefined;
  } catch {
    return undefined;
  }
}

const headOf = (file: string): string => inAscii(`{"file":${JSON.stringify(file)},`);

/** A model's text without the data that it carries. */
export const withoutTableData = (text: string): string => text.replace(LINES, '');

export class TableFiles {
  private readonly carried: readonly string[];
  private readonly used = new Map<string, TablePoints<number>>();

  constructor(
    text: string,
    private readonly readFile?: ReadFile,
  ) {
    this.carried = [...text.matchAll(LINES)].map((match) => match[1]);
  }

  /** A file that can be read comes before what the text carries of it. */
  points(file: string): TablePoints<number> {
    if (!this.used.has(file)) {
      const content = this.readFile?.(file);
      this.used.set(file, content === undefined ? this.fromText(file) : readTablePoints(new Sheet(content, file)));
    }
    return this.used.get(file) as TablePoints<number>;
  }

  /** `text` with the data of all files that were asked for. */
  appendTo(text: string): string {
    const lines = [...this.used].map(([file, points]) => `${MARK}${headOf(file)}${JSON.stringify(points).slice(1)}\n`);
    return lines.length ? `${text}${text.endsWith('\n') ? '' : '\n'}${lines.join('')}` : text;
  }

  private fromText(file: string): TablePoints<number> {
    const json = this.carried.find((line) => line.startsWith(headOf(file)));
    const points = json && parsed(json);
    if (points) return points;
    if (json) throw new InputError(`The data of ${quote(file)} at the end of this model is damaged.`);
    if (this.readFile) throw new InputError(`There is no file ${quote(file)} beside the model.`);
    throw new InputError(
      `This model does not carry the data of ${quote(file)}, and no file is read here. ` +
        'Use the text that "sdegpu show MODEL --source" prints, or give parseModel the option readFile.',
    );
  }
}
