// Tests --scenarios, and the CSV of a sweep, which is written while its points are computed.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { folder, json, save, shell } from '../support/cli.js';

const RUN = 'sdegpu run m.json --method euler --step 0.25 --paths 64 --backend cpu';
const textOf = (name) => readFileSync(join(folder, name), 'utf8');

beforeAll(() => {
  const model = { parameters: { a: 1, s: 1 }, initial: { X: 'a' }, equations: ['dX = s*dW'], time: { end: 1 } };
  save('m.json', JSON.stringify({ ...model, observe: { X: 'X', root: 'sqrt(X + 20)' } }));
  save('s.csv', 'name,a,s\nbase,1,1\n"=up, a lot",5,2\n');
});

test('each row of the file is a point, which equals the same point of a sweep', () => {
  const { sweep } = json(`${RUN} --scenarios s.csv`);
  expect(sweep.map(({ name, parameters }) => [name, parameters])).toEqual([
    ['base', { a: 1, s: 1 }],
    ['=up, a lot', { a: 5, s: 2 }],
  ]);
  expect(sweep[1].observables).toEqual(json(`${RUN} --sweep a=5 --sweep s=2`).sweep[0].observables);
  expect(json(`cat s.csv | ${RUN} --scenarios -`).sweep[1].observables).toEqual(sweep[1].observables);
});

test.each(['--scenarios s.csv', '--sweep a=1:20:1 --sweep s=2', '--sweep a=3 --set s=2'])(
  'the CSV of %s equals that of the stored result',
  (flags) => {
    expect(shell(`${RUN} ${flags} --out r.json && ${RUN} ${flags} --out r.csv`).status).toBe(0);
    expect(textOf('r.csv')).toBe(shell('sdegpu report r.json --format csv').stdout);
    expect(textOf('r.csv')).toBe(shell(`${RUN} ${flags} --format csv`).stdout);
  },
);

test('a sweep that fails leaves the earlier file as it was, and no other file', () => {
  save('kept.csv', 'earlier');
  const before = readdirSync(folder);
  expect(shell(`${RUN} --sweep a=-19.5,1,2 --out kept.csv`).status).not.toBe(0);
  expect([textOf('kept.csv'), readdirSync(folder)]).toEqual(['earlier', before]);
});

test.each([
  ['--scenarios s.csv --sweep a=1,2', /cannot be combined with --sweep/],
  ['--scenarios s.csv --set a=2', /a is both set and swept/],
  ['--scenarios missing.csv', /missing\.csv/],
  ['--scenarios s.csv --out s.csv', /is the file of scenarios/],
  ['--sweep a=1:1000:1 --sweep s=1:101:1 --format json', /101,000 points.*CSV/s],
])('%s is refused', (flags, message) => {
  const { status, stderr } = shell(`${RUN} ${flags}`);
  expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
});
