/** Tests that a calendar date is never read as arithmetic, and that arithmetic is never taken for a date. */
import { expect, test } from 'vitest';
import { parameterValues } from '../../src/model/instance.js';
import { readDefinition } from '../../src/model/parse.js';
import { resolveSettings } from '../../src/run/settings.js';
import { model, modelText, refusal } from './support.js';

const isRefusedAsDate = (sections, date) =>
  expect(refusal(modelText(sections))).toMatchObject({ marked: date, reason: expect.stringMatching(/calendar date/) });

test.each([
  '2027-03-19',
  '2027-12-19',
  '2027-3-9',
  '2027–12–19',
  '2027/12/19',
  '2027.12.19',
  '19/12/2027',
  '12/19/2027',
  '1/1/2027',
  '19-12-2027',
  '19.3.2027',
  '03/19/27',
  '2027 - 03 - 19',
  '2027-03',
  '03/2027',
  '19-Mar-27',
  '19 March 2027',
])('%s is refused as a date', (date) => isRefusedAsDate({ parameters: `{T: ${date}}` }, date));

test.each([
  { time: '{start: 2026-12-25, end: 1}' },
  { time: '{at: [0.5, 2026-12-25T10:00]}' },
  { time: '{end: (2026-12-25 - 1)/365}' },
  { time: '{end: 2026-12-25/365}' },
  { equations: '[dX = (t>2026-12-25)*dt]' },
  { events: '{e: {at: ["2026-12-25"], set: {X: 0}}}' },
  { tables: '{f: {x: [0, 2026-12-25], values: [1, 2]}}' },
  { observe: '{y: "average(X, [2026-12-25])"}' },
  { indices: '{i: 1..2}', parameters: '{T[i]: 2026-12-25 + i}' },
])('a date is refused in %j', (sections) => isRefusedAsDate(sections, '2026-12-25'));

test.each([
  ['2000 - 10 - 5', 1985],
  ['2000-10-5*2', 1980],
  ['2*2000-10-5', 3985],
  ['1000-10-5', 985],
  ['2000-50-5', 1945],
  ['2027-12', 2015],
  ['1/2000', 0.0005],
  ['1/12/30', 1 / 12 / 30],
  ['1/365/24', 1 / 365 / 24],
  ['1/2/1000', 0.0005],
  ['1e-05/2/10', 1e-5 / 2 / 10],
  ['1.05/12/30', 1.05 / 12 / 30],
  ['1/2/2000.5', 0.5 / 2000.5],
])('%s is arithmetic', (text, value) => {
  const definition = model({ parameters: `{a: ${text}}`, initial: '{X: a}' });
  expect(parameterValues(definition)).toEqual([value]);
  expect(definition.warnings).toEqual([]);
});

test('three short numbers that may be a date are arithmetic, with a warning', () => {
  const definition = model({ parameters: '{a: 12/25/26}', initial: '{X: a}' });
  expect(parameterValues(definition)).toEqual([12 / 25 / 26]);
  expect(definition.warnings).toEqual([expect.stringMatching(/^In line 4, 12\/25\/26 is read as arithmetic/)]);
});

test('a name, a description, a file name and a comment may have a date', () => {
  const text = modelText({
    name: '2027-03-19',
    description: 'As of 19/03/2027',
    indices: '{i: 1..2}',
    tables: '{f: {file: 2027-03-19.csv}}',
    equations: '|\n  dX = f(t) dt # 2027-03-19',
  });
  expect(readDefinition(text, 'model', () => '0,1\n1,2').name).toBe('2027-03-19');
});

test('the library refuses a date as an option and in a model', () => {
  expect(() => resolveSettings({ end: '2027-03-19' })).toThrow('--end: "2027-03-19" looks like a calendar date');
  expect(() => resolveSettings({ set: { T: new Date(0) } })).toThrow('"1970-01-01" looks like a calendar date');
  expect(() => readDefinition({ time: { end: new Date(0) } })).toThrow('"time.end" is a calendar date');
});
