// Tests the tables, warnings, CSV, charts and commands of sweeps and scenarios.
import { parseHTML } from 'linkedom';
import { describe, expect, test } from 'vitest';
import { formatResult } from '../../src/hosts/node/headless.js';
import { definitionOf } from '../../src/model/model.js';
import { readScenarios } from '../../src/model/read/scenarios.js';
import { sweepCsvHeader, sweepCsvRows } from '../../src/report/csv.js';
import { heatMap } from '../../src/report/html/heat-map.js';
import { formatWithError } from '../../src/report/number-format.js';
import { SweepWarnings, warningsOf } from '../../src/report/result-warnings.js';
import { sweptParameters } from '../../src/report/series.js';
import { readStored } from '../../src/stored/read-result.js';
import { upTo } from '../../src/util/numbers.js';
import { decay, QUICK, simulate, sweep, UNSAFE_NAMES } from './support.js';

const MODEL = decay({ exact: undefined });
const BASE = await simulate(MODEL, QUICK);
const CARRIED_OVER = "The bias and the CPU check are carried over from 2 of the sweep's 3 points.";

/** Returns a point whose final mean is `mean`. Reports only read results, so it need not come from a run. */
function point(k, s, changes = {}, mean = k + s) {
  const { X } = BASE.observables;
  const observables = { X: { ...X, mean: X.mean.with(-1, mean) } };
  return { ...BASE, parameters: { k, s }, options: { ...BASE.options, set: { k, s } }, observables, ...changes };
}
const sweepOf = (points) => ({ format: 1, sweep: points });
const gridOf = (ks, ss, make = (k, s) => point(k, s)) => sweepOf(ks.flatMap((k) => ss.map((s) => make(k, s))));
const NAMED = sweepOf(
  ['base', '+10%', '#3, "b"'].map((name, i) => point(1 + i, 3 - i * i, { name, carriedOver: CARRIED_OVER })),
);

const rowsOf = (table) => table.split('\n').filter((line) => /\d ± /.test(line));
const widthOf = (table) => Math.max(...table.split('\n').map(({ length }) => length));

async function render(result) {
  const html = await formatResult(result, 'html');
  const { document } = parseHTML(html);
  expect(html).not.toMatch(/NaN|undefined|Infinity/);
  expect(document.querySelectorAll('script')).toHaveLength(0);
  const all = (selector) => [...document.querySelectorAll(selector)];
  return { html, all, texts: (selector) => all(selector).map((node) => node.textContent) };
}

describe('the table', () => {
  test('has one row for each point, with every observable and the requested statistics', async () => {
    const model = decay({ observe: { X: 'X', square: 'X^2' } });
    const result = await sweep(model, { k: [1, 2, 3] }, { ...QUICK, sensitivity: ['k'] });
    const table = await formatResult(result);
    const rows = rowsOf(table);
    expect(rows).toHaveLength(3);
    for (const [i, { observables }] of result.sweep.entries()) {
      expect(rows[i].trim().split(' ')[0]).toBe(String(i + 1));
      for (const { mean, meanError, sensitivities } of Object.values(observables)) {
        expect(rows[i]).toContain(formatWithError(mean[4], meanError[4]).join(' ± '));
        expect(rows[i]).toContain(formatWithError(sensitivities.k.value[4], sensitivities.k.error[4]).join(' ± '));
      }
    }
    expect(table.match(/steps per path/g)).toHaveLength(1);
    expect(widthOf(table)).toBeLessThanOrEqual(120);
  });

  test('is continued below for many quantiles, and names what it leaves out', async () => {
    const quantiles = [0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9];
    const table = await formatResult(await sweep(MODEL, { k: [1, 2] }, { ...QUICK, quantiles }));
    expect(table.match(/quantile [\d.]+/g)).toEqual(quantiles.map((p) => `quantile ${p}`));
    expect(table).toContain('statistics at t = 1, continued');
    expect(table).toMatch(/Not shown: .*the expected shortfalls/);
    expect(widthOf(table)).toBeLessThanOrEqual(120);
  });

  test('keeps its width with many observables and many parameters', async () => {
    const observables = Object.fromEntries(upTo(50).map((i) => [`x${i}`, BASE.observables.X]));
    const points = [1, 2].map((value) => {
      const set = Object.fromEntries(upTo(30).map((i) => [`p${i}`, value]));
      return { ...BASE, observables, parameters: set, options: { ...BASE.options, set } };
    });
    const table = await formatResult(sweepOf(points));
    expect(table).toMatch(/Not shown: 38 of 50 observables; the values of p\d+/);
    expect(widthOf(table)).toBeLessThanOrEqual(120);
  });

  test('shows 900 points in full, and both ends of a far longer sweep', async () => {
    expect(rowsOf(await formatResult(gridOf(upTo(30), upTo(30))))).toHaveLength(900);
    // This many arguments would overflow the stack if they were spread into a call.
    const table = await formatResult(gridOf(upTo(500), upTo(400)));
    expect(rowsOf(table)).toHaveLength(40);
    expect(rowsOf(table).at(-1)).toMatch(/^ +499 +399 +898\./);
    expect(table).toContain('Not shown: 199,960 of 200,000 points');
  });

  test('gives the range of whatever differs between the points', async () => {
    const steps = { ...BASE.steps, most: 70, rejected: 5 };
    const times = BASE.times.map((t) => 2 * t);
    const table = await formatResult(sweepOf([point(1, 1), point(2, 1, { paths: 8000, step: 0.01, steps, times })]));
    expect(table).toMatch(/2 points of 2,000 to 8,000 paths.*\n.*step 0.01 to 0.05.*\n20 to 70 steps per path, 5 rej/);
    expect(rowsOf(table)[1]).toMatch(/^ +2 +2 +3\./);
  });

  test('reports the largest error that any point reached', async () => {
    const result = await sweep(MODEL, { s: [0.1, 0.2] }, { backend: 'cpu', error: 0.01 });
    result.sweep[1].observables.X.meanError[4] = 7;
    expect(await formatResult(result)).toContain('requested error 0.01; reached 7,');
  });
});

test.each(['table', 'html'])('the format %s says once that the bias is carried over', async (format) => {
  for (const result of [NAMED, NAMED.sweep[0]])
    expect((await formatResult(result, format)).match(/carried over from 2/g)).toHaveLength(1);
});

test('the names of scenarios stay text', async () => {
  const result = sweepOf([...UNSAFE_NAMES, '\u001b[2J'].map((name, i) => point(i, 1, { name })));
  expect((await render(result)).texts('td.word').slice(0, 4)).toEqual(UNSAFE_NAMES);
  expect(await formatResult(result)).toMatch(/^ {2}=1\+1 +1 /m);
  expect(await formatResult(result, 'csv')).toContain("\n'=1+1,1,");
  for (const format of ['table', 'csv', 'html']) expect(await formatResult(result, format)).not.toContain('\u001b');
});

describe('warnings', () => {
  test('that differ only in their numbers are shown once, with the range of their points', () => {
    const warnings = (k, s) => (k >= 10 ? [`The mean of S0 has a bias of ${(s - 5) * 1e-8}.`] : []);
    expect(warningsOf(gridOf(upTo(30), upTo(30), (k, s) => point(k, s, { warnings: warnings(k, s) })))).toEqual([
      'With k = 10, s = 0: The mean of S0 has a bias of -5e-8. There is such a warning at 600 of 900 points, which ' +
        'have k from 10 to 29 and s from 0 to 29.',
    ]);
  });

  test('name their points, and keep observables apart', () => {
    const warnings = [
      ['Shared.', 'X1 is odd.'],
      ['Shared.', 'X2 is odd.', 'Y[1] is odd.', 'Y[2] is odd.'],
      ['Shared.', 'X1 is odd.'],
    ];
    expect(warningsOf(sweepOf(warnings.map((list, i) => point(i, 1, { name: 'abc'[i], warnings: list }))))).toEqual([
      'At all 3 points: Shared.',
      'With scenario "a" (k = 0): X1 is odd. The same holds at 2 of 3 points: ' +
        'scenario "a" (k = 0); scenario "c" (k = 2).',
      'With scenario "b" (k = 1): X2 is odd.',
      'With scenario "b" (k = 1): Y[1] is odd. There are 2 such warnings, at 1 of 3 points: scenario "b" (k = 1).',
    ]);
  });

  test('of endless kinds take bounded memory', () => {
    const warnings = new SweepWarnings(['k']);
    for (const k of upTo(20_000)) warnings.add(point(k, 1, { warnings: [`x${k} is odd.`] }));
    expect(warnings.sentences()).toHaveLength(17);
    expect(warnings.sentences()[16]).toMatch(/^Not shown: 19,984 warnings .* k from 16 to 19999/);
    const asLists = (_, value) => (value instanceof Map ? [...value] : value);
    expect(JSON.stringify(warnings, asLists).length).toBeLessThan(10_000);
  });

  test('include a failed closed form', async () => {
    const result = await sweep(decay({ exact: { X: { mean: 'exp(-2*t)' } } }), { k: [2, 3] }, QUICK);
    expect(warningsOf(result)).toEqual([expect.stringMatching(/^With k = 3: The mean of X .* below its closed form/)]);
  });
});

describe('CSV and JSON', () => {
  test('streamed rows are those of a single run, after the name and the swept values', async () => {
    const columns = { parameters: ['k', 's'], hasNames: true };
    const pieces = [sweepCsvHeader(columns), ...NAMED.sweep.map((one) => sweepCsvRows(one, columns))];
    expect(pieces.join('')).toBe(await formatResult(NAMED, 'csv'));
    const [header, ...rows] = (await formatResult(NAMED.sweep[2], 'csv')).trimEnd().split('\n');
    expect(pieces[0]).toBe(`name,k,s,${header}\n`);
    expect(pieces[3]).toBe(rows.map((row) => `"#3, ""b""",3,-1,${row}\n`).join(''));
  });

  test('a parameter that is called name keeps its heading unless there are labels', () => {
    expect(sweepCsvHeader({ parameters: ['name'], hasNames: false })).toMatch(/^name,time,/);
    expect(sweepCsvHeader({ parameters: ['name'], hasNames: true })).toMatch(/^name,parameters\.name,time,/);
  });

  test('a parameter that only a later scenario sets is swept', () => {
    expect(sweptParameters(sweepOf([point(1, 0.3, { options: { set: { k: 1 } } }), point(2, 1)]))).toEqual(['k', 's']);
  });

  test('names and the origin of the bias are stored and checked', async () => {
    expect(readStored(await formatResult(NAMED, 'json'), 'a.json')).toEqual(NAMED);
    for (const field of ['name', 'carriedOver']) {
      const damaged = JSON.stringify(sweepOf([point(1, 1), point(2, 1, { [field]: 7 })]));
      expect(() => readStored(damaged, 'a.json')).toThrow(`"sweep.1.${field}"`);
    }
  });

  test('stored points may differ in their times and in the size of an indexed parameter', () => {
    const X = Object.fromEntries(Object.entries(BASE.observables.X).map(([field, values]) => [field, values.slice(1)]));
    const result = sweepOf([
      { ...BASE, parameters: { n: 1, 'w[1]': 1 } },
      { ...BASE, parameters: { n: 2, 'w[1]': 1, 'w[2]': 1 }, times: BASE.times.slice(1), observables: { X } },
    ]);
    expect(readStored(JSON.stringify(result), 'a.json')).toEqual(result);
  });
});

describe('charts', () => {
  /** Returns a function that lists the colours at a position on the axes of a heat map. */
  function coloursOf(chart) {
    const shapes = chart.shapes(
      (x) => x,
      (y) => y,
    );
    return (x, y) =>
      shapes.flatMap(({ path, colour }) =>
        [...path.matchAll(/M(\S+) (\S+?)h(\S+?)v(\S+?)h/g)]
          .map((match) => match.slice(1).map(Number))
          .filter(([left, top, width, height]) => x > left && x < left + width && y < top && y > top + height)
          .map(() => colour),
      );
  }
  const mapOf = (xs, rows) =>
    heatMap(
      'title',
      { name: 'a', values: xs },
      { name: 'b', values: upTo(rows.length) },
      rows.map((row) => row.map((value) => ({ value, error: 0.1 }))),
    );
  const [DARKEST, LIGHTEST, GREY] = ['#440154', '#fde725', '#d5d9de'];

  test('a cell of a heat map reaches halfway to its neighbours, and has the colour of its value', () => {
    const colours = coloursOf(
      mapOf(
        [0, 1, 4],
        [
          [5, 5, 9],
          [5, 5, NaN],
          [9, 5, 5],
        ],
      ),
    );
    expect([colours(2.4, 0), colours(2.6, 0), colours(5.4, 0), colours(5.6, 0)]).toEqual([
      [DARKEST],
      [LIGHTEST],
      [LIGHTEST],
      [],
    ]);
    expect([colours(0, 1), colours(4, 1), colours(0, 2), colours(1, 2)]).toEqual([
      [DARKEST],
      [GREY],
      [LIGHTEST],
      [DARKEST],
    ]);
  });

  test('very uneven values get a logarithmic axis, or else cells of one width', () => {
    const rows = [upTo(4), upTo(4)];
    expect(mapOf([0.01, 0.1, 1, 10], rows).x).toMatchObject({
      label: 'a (logarithmic)',
      tickLabels: ['0.01', '0.1', '1', '10'],
    });
    expect(mapOf([0, 0.1, 1, 10], rows).x).toMatchObject({ label: 'a (not to scale)', ticks: [0, 1, 2, 3] });
  });

  test('a grid of 10,000 points in any order is one small heat map with a legend', async () => {
    const result = gridOf(upTo(100), upTo(100));
    const { html, texts, all } = await render(result);
    expect(texts('figcaption')).toEqual(['Mean of X']);
    expect(texts('.legend text')).toEqual(['0', '99', '198']);
    expect(html.length).toBeLessThan(400e3);
    const [chart] = all('figure').map(String);
    expect(chart.length).toBeLessThan(60e3);
    expect((await render(sweepOf(result.sweep.toReversed()))).all('figure').map(String)).toEqual([chart]);
  });

  test('curves stay beside the heat map if a parameter has few values', async () => {
    const { texts } = await render(gridOf(upTo(20), [1, 2, 3]));
    expect(texts('[aria-label="y-axis label"]')).toEqual(['s', 'mean']);
    expect(texts('.legend span')).toContain('s = 3');
  });

  test('a few scenarios get a row each, and many get a scatter plot against the parameter that matters', async () => {
    expect((await render(NAMED)).texts('[aria-label="y-axis tick label"] text')).toEqual(
      NAMED.sweep.map(({ name }) => name),
    );
    const { texts, all } = await render(sweepOf(upTo(100).map((i) => point((37 * i) % 100, i, {}, -i))));
    expect(texts('[aria-label="x-axis label"]')).toEqual(['s']);
    expect(all('g[stroke-linecap] > path')[0].getAttribute('d').match(/M/g)).toHaveLength(100);
  });
});

describe('the command on a page', () => {
  test.each([
    ['names', NAMED],
    ['a missing point', sweepOf(gridOf([1, 2], [0.125, 3]).sweep.slice(1))],
    ['a repeated point', sweepOf([point(1, 1), point(1, 2), point(2, 1), point(1, 2)])],
    ['another order', sweepOf([point(1, 1), point(2, 1), point(1, 2), point(2, 2)])],
  ])('reads the same scenarios from a file, for a sweep with %s', async (_, result) => {
    const [command, , file] = (await render(result)).texts('pre');
    expect(command).toMatch(/--backend cpu --scenarios scenarios.csv$/);
    expect(readScenarios(file, 'scenarios.csv', definitionOf(MODEL))).toEqual(
      result.sweep.map(({ name, options }) => ({ name, set: options.set })),
    );
  });

  test('sets what is constant, and does not pin a step that differs between the points', async () => {
    const [command] = (await render(sweepOf([point(1, 5), point(2, 5, { step: 0.01 })]))).texts('pre');
    expect(command).toMatch(/--tol 1 --seed 1 .* --set s=5 --sweep k=1,2$/);
  });
});
