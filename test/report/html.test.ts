// Tests the HTML reports of runs, sweeps and single paths.
import { build } from 'esbuild';
import { parseHTML } from 'linkedom';
import { afterEach, expect, test, vi } from 'vitest';
import { formatResult, headlessDocument } from '../../src/hosts/node/headless.js';
import { definitionOf } from '../../src/model/model.js';
import { formatResult as formatInBrowser } from '../../src/report/format.js';
import { recomputeSamplePaths } from '../../src/report/sample-paths.js';
import { total } from '../../src/util/numbers.js';
import { widestGap } from '../support/statistics.js';
import { decay, UNSAFE_NAMES, decayWithUnsafeNames, QUICK, simulate, simulatePaths, sweep } from './support.js';

/**
 * Renders a result, and checks that the page has no undefined value, no external resource and no element from a user's
 * text. Returns the HTML, and a function that lists the text of the elements that match a selector.
 */
async function render(result) {
  const html = await formatResult(result, 'html');
  const { document } = parseHTML(html);
  expect(html).not.toMatch(/NaN|undefined|Infinity/);
  expect(document.querySelectorAll('script, img, link, b, [src], [href]')).toHaveLength(0);
  return { html, texts: (selector) => [...document.querySelectorAll(selector)].map((node) => node.textContent) };
}

afterEach(() => vi.unstubAllGlobals());

test('the page of a run has its equations, charts, verdicts and command', async () => {
  const { texts } = await render(
    await simulate(decay(), { ...QUICK, quantiles: [0.01, 0.5, 0.99], sensitivity: ['k'] }),
  );
  expect(texts('figcaption')).toEqual([
    'Mean of X',
    'Variance of X',
    'Sample paths of X',
    'Quantiles of X',
    'Distribution of X at t = 1',
    'Sensitivity of the mean of X to k',
    'X: computed minus exact',
  ]);
  expect(texts('.legend span')).toEqual(expect.arrayContaining(['0.01 to 0.99', 'expected shortfall 0.01', 'exact']));
  expect(texts('td.pass')).toHaveLength(2);
  expect(texts('math').join()).toMatch(/dX=−kXdt,?\+sdW,X\(0\)=1/);
  expect(texts('h2').slice(0, 3)).toEqual(['Results at t = 1', 'Comparison with the closed forms', 'X']);
  expect(texts('pre')[0]).toMatch(/^sdegpu run decay.yaml --paths 2000 .*--quantiles 0.01,0.5,0.99/);
});

test('a wrong closed form fails, with a warning', async () => {
  const { texts } = await render(await simulate(decay({ exact: { X: { mean: 1 } } }), QUICK));
  expect(texts('td.fail')).toEqual(['FAIL']);
  expect(texts('.warning')[0]).toMatch(/below its closed form/);
});

test('the levels of a multilevel run are listed', async () => {
  const levels = [
    { step: 0.25, tol: 1, paths: 1900 },
    { step: 0.125, tol: 0.5, paths: 100 },
  ];
  const { texts } = await render({ ...(await simulate(decay(), QUICK)), levels });
  expect(texts('td').slice(-8)).toEqual(['0', '0.25', '1', '1,900', '1', '0.125', '0.5', '100']);
});

test('a sweep is drawn against the parameter with the most values, with a curve for each value of the other', async () => {
  const { texts } = await render(await sweep(decay(), { k: [1, 2, 3], s: [0.1, 0.2] }, { ...QUICK, paths: 100 }));
  expect(texts('[aria-label="x-axis label"]')).toEqual(['k', 'k']);
  expect(texts('.legend span')).toEqual(expect.arrayContaining(['s = 0.1', 's = 0.2']));
  expect(texts('pre')[0]).toMatch(/--backend cpu --sweep k=1,2,3 --sweep s=0.1,0.2$/);
});

test('the page of single paths names each path', async () => {
  const { texts } = await render(await simulatePaths(decay(), [3, 99], QUICK));
  expect(texts('.legend span')).toEqual(['path 3', 'path 99']);
});

test('names and descriptions are escaped', async () => {
  const { texts } = await render(await simulate(decayWithUnsafeNames(), QUICK));
  expect(texts('h1')).toEqual(['</title><img src=x>']);
  expect(texts('p')[0]).toBe('<b>bold</b> & more');
  expect(texts('h2').slice(1, 5)).toEqual(UNSAFE_NAMES);
});

test('a long series makes a small file, and a constant gets its numbers and no chart', async () => {
  expect((await render(await simulate(decay(), { ...QUICK, paths: 4, every: 2e-4 }))).html.length).toBeLessThan(150e3);
  const { texts } = await render(
    await simulate(decay({ observe: { c: 2 }, exact: undefined }), { ...QUICK, paths: 1 }),
  );
  expect([texts('figcaption'), texts('td').slice(0, 3)]).toEqual([[], ['c', 'mean', '2']]);
});

test('a result whose model cannot be read is drawn without sample paths', async () => {
  const { html, texts } = await render({ ...(await simulate(decay(), QUICK)), source: 'novelty: 1' });
  expect(texts('figcaption')).toContain('Mean of X');
  expect(html).toContain('this version cannot run the model');
});

test('the recomputed paths and steps are those of the run', async () => {
  const model = decay({ equations: ['dX = -k*X*dt + s*(1 + 9*(t > 0.5))*sin(X)*dW'], exact: undefined });
  const options = { ...QUICK, paths: 64, tol: 1e-3, seed: 5, antithetic: true, set: { k: 1 } };
  const result = await simulate(model, options);
  const { trajectories, accepted, rejected } = recomputeSamplePaths(definitionOf(model), result);
  const valuesOf = (paths) => paths.flatMap(({ observables }) => observables.X);
  const replayed = (await simulatePaths(model, [0, 1, 2, 3, 4, 5], options)).trajectories;
  expect(widestGap(valuesOf(trajectories), valuesOf(replayed))).toBeLessThan(1e-12);
  expect((await render(result)).texts('figcaption')).toContain('Step density, averaged over 64 paths');
  // The densities are per path and per unit of time, and each of the 50 bins is 1/50 long.
  expect((64 * total(accepted)) / 50).toBeCloseTo(result.steps.accepted, 5);
  expect((64 * total(rejected)) / 50).toBeCloseTo(result.steps.rejected, 5);
  // The noise is ten times as strong in the second half, so that half needs more steps.
  expect(total(accepted.slice(25))).toBeGreaterThan(3 * total(accepted.slice(0, 25)));
  // A tiny step leaves no path within the budget, and a small budget leaves only some.
  expect(recomputeSamplePaths(definitionOf(model), { ...result, step: 1e-8 }).paths).toBe(0);
  expect(recomputeSamplePaths(definitionOf(model), result, 2e5).paths).toBeLessThan(64);
});

test("a browser draws with the page's document, and its bundle has no linkedom", async () => {
  const result = await simulate(decay(), QUICK);
  await expect(formatInBrowser(result, 'html')).rejects.toThrow(/there is none here/);
  vi.stubGlobal('document', await headlessDocument());
  expect(await formatInBrowser(result, 'html')).toBe(await formatResult(result, 'html'));
  const { metafile } = await build({
    entryPoints: ['src/hosts/browser/index.ts'],
    bundle: true,
    write: false,
    format: 'esm',
    packages: 'external',
    metafile: true,
    loader: { '.wgsl': 'text' },
  });
  const imported = Object.values(metafile.inputs).flatMap(({ imports }) => imports.map(({ path }) => path));
  expect(imported).toContain('@observablehq/plot');
  expect(imported).not.toContain('linkedom');
});
