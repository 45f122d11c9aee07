/** Tests the reader of `--scenarios`: the forms that it accepts, its errors and its limits. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { definitionOf, parseModel } from '../../src/model/model.js';
import { MAX_SCENARIOS, MAX_SCENARIOS_BYTES, readScenarios } from '../../src/model/read/scenarios.js';
import { InputError } from '../../src/util/errors.js';

const modelWith = (parameters) =>
  definitionOf(parseModel({ parameters, initial: { X: 0 }, equations: ['dX = dW'], time: { end: 1 } }));
const MODEL = modelWith({
  K: 1,
  sigma: 1,
  μ: 0,
  A: [
    [1, 2],
    [3, 4],
  ],
});
const read = (input, model = MODEL) => readScenarios(input, 'a.csv', model);

const CLEAN = 'name,K,sigma\nbase,1234.5,0.007\nlow vol,-2,0.25\n';

test.each([
  ['nothing special', CLEAN],
  ['semicolons and decimal commas', 'Name;K;sigma\nbase;1.234,5;0,007\nlow vol;-2;0,25'],
  ['UTF-16, tabs and CRLF', Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t').replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['percentages', 'name,K,sigma\nbase,"1,234.5",0.7%\nlow vol,(2),25 %'],
  ['units in the header', 'name,K (USD),sigma (%)\nbase,1234.5,0.7\nlow vol,-2,25'],
  ['a title, comments and notes', `Stress tests, 2024\n\n${CLEAN}# crash,1,1\n\nChecked by us\nSource: the desk`],
  ['row numbers and empty columns', ',sigma,,K,name,\n0,0.007,,1234.5,base,\n1,0.25,,-2,low vol,'],
])('a file with %s gives the same scenarios', (_, input) =>
  expect(read(input)).toEqual([
    { name: 'base', set: { K: 1234.5, sigma: 0.007 } },
    { name: 'low vol', set: { K: -2, sigma: 0.25 } },
  ]),
);

test('headings are spelt as for --set, and the keys as in the model', () => {
  expect(read('\u00b5,"A[1, 2]"\n1,2')).toStrictEqual([{ set: { μ: 1, 'A[1,2]': 2 } }]);
});

test('a parameter that is called name hides the label', () => {
  expect(read('name\n3', modelWith({ name: 1 }))).toStrictEqual([{ set: { name: 3 } }]);
});

test('names are text, even if they look like comments, formulas, numbers or other separators', () => {
  const names = (text) => read(text).map(({ name }) => name);
  expect(names("name,K\n#1,1\n'+10%,2\n,3")).toEqual(['#1', '+10%', undefined]);
  expect(names('K,name\n1,a|2\n2,b|3')).toEqual(['a|2', 'b|3']);
  expect(read('name;K\n1.5;1,234\n2.5;0,5')[0]).toEqual({ name: '1.5', set: { K: 1.234 } });
});

test.each([
  [
    'Title\nK,sigm\n1,2',
    'a.csv, row 2, column 2: The column "sigm" is not a parameter of the model. Did you mean "sigma"?',
  ],
  ['Title\nfoo,bar\n1,2', 'row 2, column 1: The column "foo"'],
  ['K,A[1,2]\n1,2', 'in quotes'],
  ['1,2\n3,4', 'row 1, column 1: Expected the name of a parameter'],
  ['μ,K,\u00b5\n1,2,3', 'row 1, column 3: There are two columns "μ"'],
  ['name,K,NAME\na,1,b', 'There are two columns "name"'],
  ['name\nbase', 'No column is named after a parameter'],
  ['K,sigma\n1,2\n\n3,', 'row 4, column 2: Expected a number, but it is empty'],
  ['name,K\na,1\nlow vol', 'row 3, column 2: Expected a number, but it is empty'],
  ['K\n1\nabc', 'row 3, column 1: Expected a number, not "abc"'],
  ['K\n1\n#N/A', 'row 3, column 1: Expected a number, not "#N/A"'],
  ['K\n1.5\n1e999', 'row 3, column 1: "1e999" is not a finite number'],
  ['K;sigma\n1.234;1', 'row 2, column 1: "1.234" may have a decimal mark or a thousands mark'],
  ['K,sigma\n1,0,25', 'row 2, column 3: This column has no heading'],
  ['sigma\n0,25', 'put "sep=;" on the first line'],
  ['K,sigma\n', 'row 1, column 1: There are no rows'],
  ['', 'is empty'],
])('%j is refused', (input, message) => expect(() => read(input)).toThrow(message));

test('the limits on rows, bytes, lines and cells hold', () => {
  const full = `K\n${'1\n'.repeat(MAX_SCENARIOS)}`;
  expect(read(full).length).toBe(MAX_SCENARIOS);
  expect(() => read(`${full}2`)).toThrow('row 1000002: There are 1,000,001 scenarios');
  expect(() => read(new Uint8Array(MAX_SCENARIOS_BYTES + 1))).toThrow('larger than the limit of 128 MB');
  expect(() => read('\r\n'.repeat(3e6))).toThrow('limit of 2,100,000 lines');
  expect(() => read(`sep=,\n${','.repeat(14e6)}`)).toThrow('limit of 13,000,000 cells');
});

test('any table is read back exactly, in every dialect', () => {
  const number = fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0);
  const name = fc.stringMatching(/^[a-zé][a-z0-9 ,;|."%#-]{0,10}[a-z0-9]$/);
  const dialect = fc.constantFrom([',', '.'], [';', ','], [';', '.'], ['\t', '.'], ['\t', ','], ['|', '.']);
  const columns = fc.shuffledSubarray(['name', 'K', 'sigma', 'A[2,1]'], { minLength: 2 });
  const rows = fc.array(fc.record({ name, K: number, sigma: number, 'A[2,1]': number }), { minLength: 1 });
  const encoding = fc.constantFrom('utf8', 'utf16le');
  const newline = fc.constantFrom('\n', '\r\n', '\r');
  const property = fc.property(
    dialect,
    columns,
    rows,
    encoding,
    newline,
    ([separator, mark], keys, records, code, eol) => {
      const cell = (value) => {
        // Seventeen digits identify a number, and never look like a group of thousands.
        const text = typeof value === 'number' ? value.toPrecision(17).replace('.', mark) : value;
        return text.includes(separator) || text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text;
      };
      const lines = [keys, ...records.map((record) => keys.map((key) => record[key]))];
      const text = lines.map((line) => line.map(cell).join(separator)).join(eol);
      const expected = records.map((record) => ({
        ...(keys.includes('name') && { name: record.name }),
        set: Object.fromEntries(keys.filter((key) => key !== 'name').map((key) => [key, record[key]])),
      }));
      expect(read(Buffer.from(`\ufeff${text}`, code))).toEqual(expected);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('any text gives finite numbers or an InputError', () => {
  const pieces = ['K', 'sigma', 'name', ',', ';', '\t', ' ', '\n', '\n', '"', '#', '1', '0.5', '%', '-', 'e9', '\0'];
  const property = fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 20, size: 'max' }), (parts) => {
    let scenarios;
    try {
      scenarios = read(`K${parts.join('')}`);
    } catch (error) {
      return error instanceof InputError;
    }
    return scenarios.length > 0 && scenarios.every(({ set }) => Object.values(set).every(Number.isFinite));
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
});
