/** Tests that CSV files are read in the many forms that spreadsheets save, and that errors name the faulty cell. */
import { expect, test } from 'vitest';
import { Sheet } from '../../src/model/read/csv.js';
import { readTablePoints } from '../../src/model/read/table-points.js';

/** Returns the numbers of a file with the columns `time` and `value`, row by row. */
function readNumbers(input) {
  const sheet = new Sheet(input, 'a.csv');
  const { headings, rows } = sheet.records(['time', 'value']);
  return rows.map((row) => row.map((cell, i) => sheet.number(cell, headings[i])));
}

const CLEAN = 'time,value\n0.5,-0.007\n2,1234.5\n';

test.each([
  ['nothing special', CLEAN],
  ['semicolons and decimal commas', 'time;value\n0,5;-0,007\n2;1.234,5'],
  ['tabs', CLEAN.replaceAll(',', '\t')],
  ['spaces', ' time   value\n 0.5  -0.007\n 2 1234.5 '],
  ['UTF-16 and CRLF', Buffer.from(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['a Windows code page', Buffer.from(`Données\n${CLEAN}`, 'latin1')],
  ['Windows-1252 beyond Latin-1', Buffer.from('Prices\x85\ntime,value\n0.5,\x960.007\n2,\x801234.5', 'latin1')],
  ['quotes inside a quoted title', `"The "new" rates"\n${CLEAN}`],
  ['a title of two lines', `"Rates\nNew York, 2024"\n${CLEAN}`],
  ['a title, empty rows and a note', 'Quotes, 2024;\n;\nTime;VALUE\n\n0,5;-0,007\n;\n2;1 234,5\nSource: us;'],
  ['a line that names the separator', `sep=|\n${CLEAN.replaceAll(',', '|')}`],
  ['formatted numbers', 'time,value\n50%,−0.7 %\n2,"$1,234.50"'],
  ['a negative number in parentheses', 'time,value\n.5,(0.007)\n2.,1.2345E+03'],
  ['per cent in the header', 'time (years),value (%)\n0.5,-0.7\n2,123450'],
  ['row numbers and empty columns', ',time,value,\n0,0.5,-0.007,\n1,2,1234.5,'],
  ['comments', '# time,value\n0.5,-0.007\n# a gap\n2,1234.5'],
])('a file with %s gives the same numbers', (_, input) =>
  expect(readNumbers(input)).toEqual([
    [0.5, -0.007],
    [2, 1234.5],
  ]),
);

test.each([
  ['time;value\n1;1.234', 'row 2, column 2: "1.234" may have a decimal mark or a thousands mark'],
  ['time,value\n\n1,"1,234"', 'row 3, column 2: "1,234" may have'],
  ['time,value\n0,5,1', 'row 2, column 3: This column has no heading'],
  ['time,value\n1,#N/A', 'row 2, column 2: Expected a number, not "#N/A"'],
  ['time,value\n1,2\n2,', 'row 3, column 2: Expected a number, but it is empty'],
  ['time,value\n1,1e999', 'not a finite number'],
  ['time,value\n1,"2\n', 'row 2: A quote is never closed'],
  ['time,value\n0,1\n"Note" 1\n1,2\n2,"3"', 'row 3: A quote is out of place'],
  ['time,value\n0,1\n"# gap\n1,2\n2,3"\n3,4', 'row 3: A quote here is closed only after further rows'],
  ['time,value\n0,1\n#N/A N/A,2\n3,4', 'row 3, column 1: Expected a number, not "#N/A N/A"'],
  ['time,value\n19.03.2027,1', 'row 2, column 1: "19.03.2027" looks like a calendar date'],
  ['time,price\n1,2', 'row 1: The header has no column "value"'],
  ['time,value,Value\n1,2,3', 'column 3: There are two columns'],
  ['\n', 'a.csv is empty'],
])('%j is rejected with a specific message', (input, message) => expect(() => readNumbers(input)).toThrow(message));

test('a table whose argument seems to be in its second column is rejected', () => {
  const points = (header) => readTablePoints(new Sheet(`${header}\n0.01,1\n0.02,2`, 'a.csv'));
  expect(() => points('rate,Time')).toThrow('Swap them');
  expect(points('t,x').values).toEqual([1, 2]);
});

const tableOf = (text) => readTablePoints(new Sheet(text, 'a.csv'));

test.each([
  ['t,r\n#N/A,#N/A', 'row 2, column 1: Expected a number, not "#N/A"'],
  ['t,r\nNA,NA\nNaN,NaN\n# now valid', 'row 2, column 1'],
  ['#¡VALOR!,#¡VALOR!', 'row 1, column 1'],
  ['when,rate\n,#DIV/0!', 'row 2, column 2'],
  ['when,rate\n-,-', 'row 2, column 1'],
  ['when,rate\nON,n/a', 'row 2, column 1'],
  ['when,rate\n1W,closed', 'row 2, column 1'],
  ['t,r\nabc,def', 'row 2, column 1'],
  ['t,r\n2027-03-19,closed', 'row 2, column 1: "2027-03-19" looks like a calendar date'],
  ['"Rates" 2024\nt,r\n0,"1"', 'row 1: A quote is out of place'],
])('a table that starts with %j is rejected, and does not lose a row', (start, message) =>
  expect(() => tableOf(`${start}\n1,2\n2,3`)).toThrow(message),
);

test.each([
  ['t,80,100\nNA,0.3,0.2\n1,0.25,0.1', 'row 2, column 1'],
  [',2027-03-19,2027-06-18\n80,0.3,0.2\n100,0.25,0.1', 'row 1, column 2: "2027-03-19" looks like a calendar date'],
])('the grid %j is rejected', (text, message) => expect(() => tableOf(text)).toThrow(message));

test.each([
  't,r\nyears,rate',
  't,r\ns,-',
  't,r\n[ms],[mV]',
  'Source,N/A\nt,r',
  't,Na',
  'strike,2027-03-19',
  '2024 curve',
])('a table may start with the headings %j', (start) =>
  expect(tableOf(`${start}\n1,2\n2,3`)).toEqual({ knots: [[1, 2]], values: [2, 3] }),
);
