/**
 * Loads the CSV files that a model's tables name, and embeds their numbers in comments at the end of the model's
 * source:
 *
 *     # table data: {"file":"rate.csv","knots":[[0,1]],"values":[0.01,0.02]}
 *
 * Anything that stores the source, such as a result, a queued job or a link, therefore stores the data too, and the
 * model can be read again without the files.
 */
import { InputError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { Sheet } from './csv.js';
import { readTablePoints, type TablePoints } from './table-points.js';

/** Returns the content of a file that a table names, or `undefined` if there is no such file. */
export type ReadFile = (name: string) => string | Uint8Array | undefined;

const COMMENT_PREFIX = '# table data: ';
/** Matches each line of embedded data, and captures its JSON. */
const DATA_LINES = new RegExp(`^${COMMENT_PREFIX}(\\{"file":.*)\\n?`, 'gm');

/** Escapes all but printable ASCII, so that normalising the model's text cannot change the name of a file. */
const escapeNonAscii = (json: string): string =>
  json.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** Returns the start of the JSON for a file's data, up to the comma after its name. */
const jsonPrefixFor = (file: string): string => escapeNonAscii(`{"file":${JSON.stringify(file)},`);

const isFiniteArray = (list: unknown): list is number[] => Array.isArray(list) && list.every(Number.isFinite);
const isIncreasing = (axis: unknown): boolean => isFiniteArray(axis) && !axis.some((knot, i) => knot <= axis[i - 1]);

/** Parses one line of embedded data. Returns `undefined` unless it describes a valid table. */
function parseEmbeddedPoints(json: string): TablePoints<number> | undefined {
  try {
    const { knots, values } = JSON.parse(json) as TablePoints<number>;
    const size = knots.reduce((product, { length }) => product * length, 1);
    const isWellFormed = [1, 2].includes(knots.length) && knots.every(isIncreasing) && isFiniteArray(values);
    return isWellFormed && size > 0 && values.length === size ? { knots, values } : undefined;
  } catch {
    return undefined;
  }
}

/** Returns a model's text without its embedded table data. */
export const withoutTableData = (text: string): string => text.replace(DATA_LINES, '');

/** Supplies the data of one model's table files, and remembers which of them were used. */
export class TableFiles {
  /** The JSON of each line of data that the model's text already has. */
  private readonly embedded: readonly string[];
  private readonly loaded = new Map<string, TablePoints<number>>();

  /** Without `readFile`, only the data that is embedded in `text` is available. */
  constructor(
    text: string,
    private readonly readFile?: ReadFile,
  ) {
    this.embedded = [...text.matchAll(DATA_LINES)].map((match) => match[1]);
  }

  /** Returns the table in a file. A file that can be read takes precedence over its embedded copy. */
  points(file: string): TablePoints<number> {
    let points = this.loaded.get(file);
    if (!points) {
      const content = this.readFile?.(file);
      points = content === undefined ? this.embeddedPoints(file) : readTablePoints(new Sheet(content, file));
      this.loaded.set(file, points);
    }
    return points;
  }

  /** Returns `text` followed by a comment with the data of each file that `points` has loaded. */
  appendTo(text: string): string {
    if (!this.loaded.size) return text;
    // `slice(1)` drops the opening brace of the points' JSON, since the prefix has already opened the object.
    const lines = [...this.loaded].map(
      ([file, points]) => `${COMMENT_PREFIX}${jsonPrefixFor(file)}${JSON.stringify(points).slice(1)}\n`,
    );
    return text + (text.endsWith('\n') ? '' : '\n') + lines.join('');
  }

  private embeddedPoints(file: string): TablePoints<number> {
    const json = this.embedded.find((line) => line.startsWith(jsonPrefixFor(file)));
    if (json) {
      const points = parseEmbeddedPoints(json);
      if (points) return points;
      throw new InputError(
        `The data of ${quote(file)} at the end of this model is damaged. Put the original file beside the model, or restore the model's text.`,
      );
    }
    if (this.readFile)
      throw new InputError(`There is no file ${quote(file)} beside the model. Check its name, or put it there.`);
    throw new InputError(
      `This model does not include the data of ${quote(file)}, and no file is read here. ` +
        'Use the text that "sdegpu show MODEL --source" prints, or give parseModel the option readFile.',
    );
  }
}
