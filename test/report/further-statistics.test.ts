// Tests how tables, CSV, HTML and stored files present conditional statistics, derived values, autocovariances,
// spectra, joint densities and importance sampling.
import { parseHTML } from 'linkedom';
import { describe, expect, test } from 'vitest';
import { hostServices } from '../../src/backends/host-services.js';
import { formatResult } from '../../src/hosts/node/headless.js';
import { definitionOf, parseModel } from '../../src/model/model.js';
import { draftPlan } from '../../src/plan/plan.js';
import { describeErrorTarget } from '../../src/report/accuracy-summary.js';
import { compareWithClosedForms } from '../../src/report/closed-form-comparison.js';
import { downsample } from '../../src/report/downsample.js';
import { formatJson } from '../../src/report/format.js';
import { densityRows } from '../../src/report/joint-density.js';
import { logarithmicTicks } from '../../src/report/logarithmic-ticks.js';
import { describeModel } from '../../src/report/model-description.js';
import { formatWithError } from '../../src/report/number-format.js';
import { recomputeSamplePaths } from '../../src/report/sample-paths.js';
import { drawnPart } from '../../src/report/stationary-curves.js';
import { shadedPlot } from '../../src/report/terminal-plot.js';
import { typesetModel } from '../../src/report/typeset/model-layout.js';
import { planRequestOf, resolveSettings } from '../../src/run/settings.js';
import { instanceOf } from '../../src/run/simulate.js';
import { readStored } from '../../src/stored/read-result.js';
import { InputError } from '../../src/util/errors.js';
import { upTo } from '../../src/util/numbers.js';
import { QUICK, simulate, simulatePaths, sweep, UNSAFE_NAMES } from './support.js';

/** Returns a model in which X is positive on about half of the paths. `changes` replaces whole sections of it. */
const modelWith = (changes = {}) =>
  parseModel({
    parameters: { k: 2, s: 1 },
    initial: { X: 0 },
    equations: ['dX = -k*X*dt + s*dW'],
    time: { end: 8, every: 0.25 },
    observe: { X: 'X', square: 'X^2', up: 'X given X > 0', never: 'X given X > 99' },
    derive: { ratio: 'mean(up)/variance(X)' },
    ...changes,
  });
const CURVES = { autocovariance: ['X'], spectrum: ['X'], burnIn: 2, density: ['X', 'square'] };
const model = modelWith();
const result = await simulate(model, { ...QUICK, ...CURVES, quantiles: [0.5], sensitivity: ['s'] });
const swept = await sweep(model, { s: [1, 2, 3] }, { ...QUICK, ...CURVES });
const { X, up } = result.observables;

/** Returns a copy of `original` that `change` has modified. */
function modified(change, original = result) {
  const copy = structuredClone(original);
  change(copy);
  return copy;
}
/** Matches an estimate at the last output as a table prints it. */
const finalEstimate = (value, error) => formatWithError(value.at(-1), error.at(-1)).join(' ± ');
/** Returns the lines of a table from the one that starts with `title` to the next plot. */
const sectionOf = (table, title) => table.slice(table.indexOf(`\n${title}`)).split('┤')[0];

async function render(shown) {
  const html = await formatResult(shown, 'html');
  const { document } = parseHTML(html);
  expect(html).not.toMatch(/NaN|Infinity/);
  expect(document.querySelectorAll('script, img')).toHaveLength(0);
  const texts = (selector, root = document) => [...root.querySelectorAll(selector)].map((node) => node.textContent);
  const figure = (title) => [...document.querySelectorAll('figure')].find((node) => node.textContent.startsWith(title));
  return { html, texts, figure };
}

describe('the terminal', () => {
  test('shows shares and derived values, and says where there is no value', async () => {
    const table = await formatResult(result, 'table');
    const conditional = sectionOf(table, 'up (conditional)');
    expect(conditional).toMatch(/^ +0 +no value +- +no value +-$/m);
    expect(conditional).toContain(finalEstimate(up.share, up.shareError));
    const { value, error, sensitivities } = result.derived.ratio;
    const derived = sectionOf(table, 'ratio (derived)');
    expect(derived).toMatch(/t +value +bias +d value\/d s +bias/);
    expect(derived).toContain(finalEstimate(value, error));
    expect(derived).toContain(finalEstimate(sensitivities.s.value, sensitivities.s.error));
    expect(table).not.toMatch(/NaN|- ± -|the constant 1|the product of/);
  });

  test('shows the curves with their aliasing, and the density', async () => {
    const table = await formatResult(result, 'table');
    const lags = [...sectionOf(table, 'autocovariance of X from t = 2 on').matchAll(/^ +([\d.]+) .*±/gm)];
    expect(lags.map(([, lag]) => Number(lag))).toEqual([0, 0.25, 0.5, 1, 2, 3]);
    expect(table).toContain(`Aliasing adds up to ${Number(X.spectrum.aliasing.toPrecision(2))} to each value`);
    expect(table).toMatch(/0\.785 +spectrum against omega, both logarithmic +12\.6/);
    expect(table).toMatch(/joint density of X and square at t = 8\n +The \d+ by \d+ bins hold 99\.\d% [^]*█/);
  });

  test('draws a density with x to the right and y upwards', () => {
    const density = {
      xEdges: [0, 1, 2],
      yEdges: [0, 2, 4],
      shares: [
        [0, 0],
        [0, 1],
      ],
    };
    expect(
      densityRows({
        ...density,
        shares: [
          [0, 0.25],
          [0.75, 0],
        ],
      }),
    ).toEqual([
      [0, 0.375],
      [0.125, 0],
    ]);
    const lines = shadedPlot(densityRows(density), density.xEdges, density.yEdges, '').split('\n');
    expect(lines[0]).toMatch(/4 ┤ {30}█{30}$/);
    expect(lines.at(-2)).toMatch(/0 ┤$/);
  });

  test('abridges a long family of derived values', async () => {
    const family = modelWith({ indices: { i: '1..40' }, derive: { 'scaled[i]': 'i*mean(square)' } });
    const table = await formatResult(await simulate(family, QUICK), 'table');
    expect(table).toMatch(/scaled at t = 8: \d+ of 40 elements[^]*value by element/);
  });

  test('gives a sweep columns for shares and derived values, and names the curves that it leaves out', async () => {
    const table = await formatResult(swept, 'table');
    const { observables, derived } = swept.sweep[2];
    expect(table).toContain(finalEstimate(observables.up.share, observables.up.shareError));
    expect(table).toContain(finalEstimate(derived.ratio.value, derived.ratio.error));
    expect(table.replaceAll('\n', ' ')).toMatch(/Not shown: .*the spectrum of X; the joint density/);
  });

  test('leaves a gap in a single path where its condition fails', async () => {
    const paths = await simulatePaths(model, [0, 1], QUICK);
    expect(await formatResult(paths, 'table')).toMatch(/t +X +square +up +never\n +0 +0 +0 +- +-\n/);
    expect((await formatResult(paths, 'csv')).split('\n')[1]).toBe('0,0,0,0,,');
    await render(paths);
  });
});

describe('the line about the requested error', () => {
  /** Returns the line for a result whose only errors at the end are `errors`, by name. */
  function lineFor(options, errors) {
    const estimate = (error) => ({ value: [0, 1], error: [0, error], bias: [0, 0], biasError: [0, 0] });
    const mean = (error) => ({
      mean: [0, 1],
      meanError: [0, error],
      meanBias: [0, 0],
      meanBiasError: [0, 0],
      variance: [0, 1],
    });
    const observables = { 'Y[1]': mean(errors.first), 'Y[2]': mean(errors.second), ...errors.observables };
    const derived = { ratio: estimate(errors.ratio) };
    return describeErrorTarget({ times: [0, 1], strategy: 'one level', options, observables, derived })[1];
  }
  const errors = { first: 0.1, second: 0.2, ratio: 0.3 };

  test.each([
    [undefined, 'requested error 0.5; reached 0.3, including bias, for the least accurate estimate (ratio)'],
    [['Y'], 'requested error 0.5 for Y; reached 0.2, including bias, for the least accurate mean (Y[2])'],
    [['Y[1]'], 'requested error 0.5 for Y[1]; reached 0.1, including bias, for the least accurate mean (Y[1])'],
  ])('covers derived values, and respects errorOf = %j', (errorOf, line) => {
    expect(lineFor({ error: 0.5, errorOf }, errors)).toBe(line);
  });

  test('claims no error for a value that is undefined', () => {
    const nothing = [NaN, NaN];
    const never = {
      mean: nothing,
      meanError: nothing,
      meanBias: [null, null],
      meanBiasError: [null, null],
      variance: nothing,
      share: [0, 0],
    };
    const line = lineFor({ error: 0.5 }, { ...errors, ratio: NaN, observables: { never } });
    expect(line).toMatch(/reached 0.2.*for never where fewer than two paths met.*for ratio where the formula/);
  });
});

test('a closed form is tested only where enough paths meet the condition', () => {
  const verdictWith = (share, importance) => {
    const observable = { mean: [NaN, 2], meanError: [NaN, 0.01], variance: [NaN, 1], varianceError: [NaN, 0.01] };
    const biases = { meanBias: [null, null], meanBiasError: [null, null] };
    const observables = { up: { ...observable, ...biases, share: [0, share], exactMean: [1, 1] } };
    return compareWithClosedForms({ times: [0, 1], paths: 1e4, failed: 0, importance, observables })[0].verdict;
  };
  expect(verdictWith(0.5)).toMatchObject({ passed: false, time: 1 });
  expect(verdictWith(0.0003)).toBeUndefined();
  expect(verdictWith(1e-7, { effectivePaths: 3, effectiveHits: { up: 4000 } })).toMatchObject({ passed: false });
});

describe('CSV', () => {
  const rowsOf = async (shown) =>
    (await formatResult(shown, 'csv'))
      .trim()
      .split('\n')
      .map((line) => line.split(','));

  test('holds every new number, in the usual columns', async () => {
    const rows = await rowsOf(result);
    expect(new Set(rows.map(({ length }) => length))).toEqual(new Set([9]));
    const column = (name, statistic, index) =>
      rows.filter((row) => row[1] === name && row[2] === statistic).map((row) => Number(row[index] || NaN));
    expect(column('up', 'share', 4)).toEqual(up.share);
    expect(column('ratio', 'derived', 5)).toEqual(result.derived.ratio.error);
    expect(column('ratio', 'sensitivity', 4)).toEqual(result.derived.ratio.sensitivities.s.value);
    expect(column('X', 'autocovariance', 3)).toEqual(X.autocovariance.lag);
    expect(column('X', 'spectrum', 4)).toEqual(X.spectrum.value);
    expect(column('X', 'aliasing', 4)).toEqual([X.spectrum.aliasing]);
    const { xEdges, yEdges, shares } = result.density;
    expect(column('X', 'density', 4)).toEqual(shares.flat());
    const secondCell = rows.filter((row) => row[2] === 'density')[1];
    expect(secondCell[3]).toBe(`X=${xEdges[0]}:${xEdges[1]} square=${yEdges[1]}:${yEdges[2]}`);
  });

  test('of a sweep starts each new row with its point', async () => {
    const rows = (await rowsOf(swept)).filter((row) => row[3] === 'aliasing');
    expect(rows.map((row) => [Number(row[0]), Number(row[5])])).toEqual(
      swept.sweep.map(({ parameters, observables }) => [parameters.s, observables.X.spectrum.aliasing]),
    );
  });
});

describe('an HTML report', () => {
  test('draws each new statistic', async () => {
    const { texts, figure } = await render(result);
    expect(texts('figcaption')).toEqual(
      expect.arrayContaining([
        'Autocovariance of X from t = 2 on',
        'Conditional mean of up',
        'Sensitivity of ratio to s',
      ]),
    );
    const percentage = Number((100 * up.share.at(-1)).toPrecision(3));
    expect(figure('Conditional distribution of up').textContent).toContain(`${percentage}% of the paths meet`);
    expect(texts('.legend span', figure('Derived value ratio'))).toEqual(['95% confidence', 'ratio']);
    expect(texts('[aria-label="x-axis tick label"] text', figure('Spectrum of X'))).toEqual(['1', '2', '5', '10']);
    expect(figure('Joint density of X and square').querySelectorAll('path[shape-rendering]').length).toBeGreaterThan(5);
    expect(texts('h2')).not.toContain('never');
  });

  test('has sample paths without the zeros of a failed condition, and without auxiliary observables', () => {
    const { trajectories } = recomputeSamplePaths(definitionOf(model), result);
    expect(trajectories).toHaveLength(6);
    for (const { observables } of trajectories) {
      expect(Object.keys(observables)).toEqual(['X', 'square', 'up', 'never']);
      expect(observables.up).toEqual(observables.X.map((x) => (x > 0 ? x : NaN)));
    }
  });

  test('of a sweep draws derived values against the parameter, and a curve or a map for each point', async () => {
    const { texts, figure } = await render(swept);
    expect(figure('Derived value ratio')).toBeDefined();
    expect(texts('.legend span', figure('Spectrum of X'))).toEqual(expect.arrayContaining(['s = 1', 's = 2', 's = 3']));
    expect(texts('figcaption').filter((title) => title.startsWith('Joint density'))).toHaveLength(3);
  });

  test('says that a density is empty, and keeps unusual names as text', async () => {
    const derive = Object.fromEntries(UNSAFE_NAMES.map((name) => [name, 't + mean(X)']));
    const unusual = await simulate(modelWith({ derive }), { ...QUICK, density: ['never', 'X'] });
    const { html, texts } = await render(unusual);
    expect(texts('h2')).toEqual(expect.arrayContaining(UNSAFE_NAMES));
    expect(html).toContain('No path counts towards this density.');
    expect(await formatResult(unusual, 'csv')).toContain("\n0,'=1+1,derived,");
  });

  test('cuts an autocovariance off where it has decayed, and keeps the low frequencies of a long spectrum', () => {
    const points = upTo(1000);
    const curve = {
      statistic: 'autocovariance',
      points,
      value: points.map((lag) => 0.5 ** lag),
      error: points.map(() => 0),
    };
    // The last value above 1% is at the lag 6.
    expect(drawnPart(curve)).toMatchObject({ x: upTo(12), remark: 'The later lags, up to 999, are close to zero.' });
    const kept = downsample([upTo(16_384)], 120, true);
    expect([kept.slice(0, 20), kept.at(-1)]).toEqual([upTo(20), 16_383]);
    expect(logarithmicTicks(-12.5, 0.5)).toEqual([1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 0.01, 1]);
  });
});

test('importance sampling shows its effective sample sizes and its tiny values in every format', async () => {
  const rare = modified((copy) => {
    copy.importance = { effectivePaths: 3.217, effectiveHits: { X: 41_234.4, up: 870 } };
    copy.observables.X.mean = copy.times.map((t) => (1.17e-7 * t) / 8);
    copy.observables.X.meanError = copy.times.map(() => 2.1e-9);
  });
  const line = 'mportance sampling: effective sample size 3.2; effective hits 870 for up, 41,234 for X';
  const table = await formatResult(rare, 'table');
  expect(table).toContain(line);
  expect(table).toContain('1.170e-7 ± 2.1e-9');
  // The standard deviation of a rare payoff would hide its mean, so neither plot shows it.
  expect(table).toMatch(/1\.17e-7 ┤(.*\n){6} +0 +mean against t/);
  const { html, texts, figure } = await render(rare);
  expect(html).toContain(line);
  expect(texts('.legend span', figure('Mean of X'))).toEqual(['95% confidence', 'mean']);
  expect(await formatResult(rare, 'csv')).toContain('\n8,,effectivePaths,,3.217,,,,\n8,X,effectiveHits,,41234.4,,,,\n');
  const points = [rare, modified((copy) => (copy.importance.effectiveHits.X = 12), rare)];
  expect(await formatResult({ format: 1, sweep: points }, 'table')).toMatch(
    /2 of the points, at worst: .* hits 12 for X/,
  );
  expect(readStored(formatJson(rare), 'a.json').importance).toEqual(rare.importance);
});

describe('a stored result', () => {
  test('is read back with NaN in place of null', () => {
    expect(up.mean[0]).toBeNaN();
    for (const original of [result, swept]) {
      const stored = readStored(formatJson(original), 'a.json');
      expect(formatJson(stored)).toBe(formatJson(original));
      const { observables, derived } = stored.sweep?.[0] ?? stored;
      expect([observables.up.mean[0], derived.ratio.value[0], derived.ratio.bias[0]]).toEqual([NaN, NaN, null]);
    }
  });

  test.each([
    [/"observables.up.share": expected 33 numbers/, (copy) => copy.observables.up.share.pop()],
    [/"observables.up": expected all or none of share/, (copy) => delete copy.observables.up.shareBias],
    [/"derived.ratio.error"/, (copy) => delete copy.derived.ratio.error],
    [/"derived.ratio.sensitivities.s.value"/, (copy) => (copy.derived.ratio.sensitivities.s.value = 1)],
    [/"derived.X": expected a name that no observable has/, (copy) => (copy.derived.X = copy.derived.ratio)],
    [
      /"observables.X.autocovariance.value": .* one for each lag/,
      (copy) => copy.observables.X.autocovariance.lag.pop(),
    ],
    [/"observables.X.spectrum.omega"/, (copy) => delete copy.observables.X.spectrum.omega],
    [/"observables.X.spectrum.aliasing"/, (copy) => (copy.observables.X.spectrum.aliasing = 'none')],
    [/"density.shares": expected a list for each bin/, (copy) => copy.density.shares[3].pop()],
    [/"density.xEdges": expected increasing edges/, (copy) => copy.density.xEdges.reverse()],
    [/"importance.effectiveHits"/, (copy) => (copy.importance = { effectivePaths: 1 })],
  ])('is refused with %s', (message, damage) => {
    const read = () => readStored(formatJson(modified(damage)), 'a.json');
    expect(read).toThrow(message);
    expect(read).toThrow(InputError);
  });

  test.each([(point) => delete point.derived, (point) => delete point.observables.X.spectrum])(
    'is refused if the points of a sweep have different statistics: %s',
    (damage) => {
      const text = formatJson(modified((copy) => damage(copy.sweep[1]), swept));
      expect(() => readStored(text, 'a.json')).toThrow(/"sweep.1": expected the statistics of the first point/);
    },
  );
});

test('the size limit of a sweep counts its curves and densities', async () => {
  const limitWith = async (options) => {
    const small = modelWith({ observe: { X: 'X', square: 'X^2' }, derive: undefined, time: { end: 2, every: 0.25 } });
    const { message } = await sweep(small, { s: upTo(400), k: upTo(400) }, { ...QUICK, ...options }).catch(
      (error) => error,
    );
    return Number(/at most ([\d,]+) such points/.exec(message)[1].replaceAll(',', ''));
  };
  // Two observables at 9 outputs are 18 cells, and a spectrum has at most 5 × 9 numbers, of which 8 make a cell.
  expect(await limitWith({})).toBe(Math.floor(1.5e6 / 18));
  expect(await limitWith({ spectrum: ['X'] })).toBe(Math.floor(1.5e6 / (18 + 45 / 8)));
  expect(await limitWith({ density: ['X', 'square'] })).toBe(10_000);
});

describe('the model', () => {
  const definition = definitionOf(
    modelWith({
      define: { unit: 's^2/k' },
      observe: { X: 'X', delay: 'X + 1 given X > 0 or t < 1' },
      derive: { ratio: 'mean(delay)/unit', spread: 'variance(X) + covariance(X, X)' },
    }),
  );

  test('is described with its conditions and derived values, and without auxiliary observables', () => {
    const settings = resolveSettings({});
    const { job } = draftPlan(hostServices, instanceOf(definition, settings), planRequestOf(settings));
    const description = describeModel(job);
    expect(description).toMatch(/Observables\n {2}X +X\n {2}delay +X \+ 1 given 0 < X or t < 1\n\n/);
    expect(description).toMatch(/Derived values\n {2}ratio +.*mean\(delay\).*\n {2}spread .*variance\(X\)/);
  });

  test('is typeset with a conditional bar, and with the definitions that only a derived value uses', () => {
    const rows = Object.fromEntries(
      typesetModel(definition).map(({ label, statements }) => [label, statements.map((parts) => parts.at(-1).tex)]),
    );
    expect(rows.Observed).toEqual(['\\!= X + 1 \\mid X > 0\\text{ or }t < 1']);
    expect(rows.Derived).toEqual([
      '\\!= \\frac{\\mathrm{E}[\\mathrm{delay}]}{\\mathrm{unit}}',
      '{}+ \\mathrm{Cov}(X, X)',
    ]);
    expect(rows.Where).toEqual([expect.stringContaining('\\mathrm{unit} =')]);
  });
});
