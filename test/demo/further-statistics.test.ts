/** Tests conditional observables, derived values, curves and joint densities in the demo's solver and on its page. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { defaultSetup, LinkError, readLink, writeLink } from '../../demo/page/link.js';
import { prepareSlider } from '../../demo/solver/prepared-slider.js';
import { solve } from '../../demo/solver/solve.js';
import { total } from '../../src/util/numbers.js';
import { platform } from '../report/support.js';
import { downloadText, launch, openPage, startServer, waitForOutcome, WEBGPU_FLAGS } from './support.js';

const TEXT = `parameters: {k: 2, s: 1}
initial: {X: 0}
equations: [dX = -k*X*dt + s*dW]
time: {end: 8}
observe: {X: X, square: X^2, up: 5 + X given X > 0, never: X given X > 99}
derive: {spread: sqrt(variance(X)), excess: mean(up) - 5}
`;
const models = new Map([['cir', TEXT]]);
const STATISTICS = { autocovariance: 'X', spectrum: 'X', burnIn: 2, densityX: 'X', densityY: 'up' };
const SETUP = { ...defaultSetup(models), paths: 1e4, tol: 0.01, backend: 'cpu', ...STATISTICS };

test('a link holds the further statistics, but only those that are in use', () => {
  expect(readLink(writeLink(SETUP, 'X'), models).setup).toEqual(SETUP);
  expect(writeLink({ ...defaultSetup(models), spectrum: undefined }, 'X')).not.toContain('spectrum');
  expect(() => readLink('burnIn=soon', models)).toThrow(LinkError);
});

describe('the solver', () => {
  async function finalSnapshot(setup) {
    const updates = [];
    await solve(platform, setup, { signal: new AbortController().signal, send: (u) => updates.push(u), onJob() {} });
    return updates.at(-1).snapshot;
  }

  /** The observable `up` is above 5 wherever it has a value, so a zero of its channel would stand out. */
  function expectNoZeros({ densities, samplePaths, quantiles }) {
    expect([densities, samplePaths, quantiles].map(({ length }) => length)).toEqual([4, 4, 4]);
    const { low, bins, fractions } = densities[2];
    expect(low).toBeGreaterThan(4.5);
    expect(total([...fractions.subarray(0, bins)])).toBe(0);
    expect(total([...fractions.subarray(-bins)])).toBeGreaterThan(0.99);
    expect(samplePaths[2]).toEqual(samplePaths[0].map((path) => path.map((x) => (x > 0 ? 5 + x : NaN))));
    expect(quantiles[2][0].at(-1)).toBeGreaterThan(5);
    expect([densities[3].low, densities[3].high].every(Number.isFinite)).toBe(true);
  }

  test('leaves out auxiliary observables and the paths on which a condition fails', async () => {
    const snapshot = await finalSnapshot(SETUP);
    expectNoZeros(snapshot);
    const { variance, share } = snapshot.result.observables.up;
    expect(snapshot.convergence.at(-1).variances[2]).toBeCloseTo(variance.at(-1) / share.at(-1), 10);
  });

  test('does so for a prepared model and a traced path too', async () => {
    const { snapshot, trace, outline } = await (await prepareSlider(platform, SETUP, 's', [0.5, 1.5]))(1.2, 0);
    expectNoZeros(snapshot);
    expect(snapshot.result.observables.X.spectrum).toBeDefined();
    expect(outline.observables.map(({ name }) => name)).toEqual(['X', 'square', 'up', 'never']);
    for (const { values } of trace.points) expect(values.slice(2)).toEqual([values[0] > 0 ? 5 + values[0] : NaN, NaN]);
  });

  test('ignores the statistics that do not suit the model', async () => {
    const { result } = await finalSnapshot({ ...SETUP, autocovariance: 'gone', spectrum: 'up', densityY: 'X' });
    expect(Object.keys(result.options).filter((name) => /autocov|spectrum|burnIn|density/.test(name))).toEqual([]);
  });
});

describe('the page', () => {
  let server, browser, page, problems;
  beforeAll(async () => {
    server = await startServer();
    browser = await launch(WEBGPU_FLAGS);
    ({ page, problems } = await openPage(browser, server.address, { viewport: { width: 1280, height: 860 } }));
  });
  afterAll(async () => {
    await browser.close();
    server.stop();
  });

  /** Returns the IDs of the further plots that are visible and have pixels in the accent's blue. */
  const drawnPlots = () =>
    page.$$eval('.further .card:not([hidden]) .plot:not([data-placeholder])', async (plots) => {
      await new Promise(requestAnimationFrame);
      const isDrawn = (canvas) => {
        const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
        return data.some((red, i) => i % 4 === 0 && data[i + 3] > 100 && data[i + 2] > red + 100);
      };
      return plots.filter((plot) => isDrawn(plot.querySelector('canvas'))).map(({ id }) => id);
    });

  test('draws each statistic that its controls ask for, and keeps them over a reload', async () => {
    await page.goto(`${server.address}#${new URLSearchParams({ text: TEXT, paths: '10000', tol: '0.01' })}`);
    expect(await waitForOutcome(page)).toBe('done');
    expect(await drawnPlots()).toEqual(['derived']);
    expect(await page.locator('#observable option').allTextContents()).toEqual(['X', 'square', 'up', 'never']);
    expect(await page.locator('#spectrum-menu option').allTextContents()).toEqual(['none', 'X', 'square']);

    await page.click('#statistics summary');
    for (const setting of ['autocovariance', 'spectrum', 'densityX', 'densityY'])
      await page.selectOption(`#${setting}-menu`, STATISTICS[setting]);
    await page.fill('#burn-in', '2');
    await page.selectOption('#observable', 'up');
    await page.press('#burn-in', 'Enter');
    await page.reload();
    expect(await waitForOutcome(page)).toBe('done');
    expect(await drawnPlots()).toEqual(['histogram', 'derived', 'autocovariance', 'spectrum', 'joint']);
    expect(await page.isVisible('#burn-in')).toBe(true);

    const { options, backend, observables, derived } = JSON.parse(await downloadText(page, 'json'));
    expect({ ...options, backend }).toMatchObject({ burnIn: 2, spectrum: ['X'], density: ['X', 'up'], backend: 'gpu' });
    const percentage = Number((100 * observables.up.share.at(-1)).toPrecision(3));
    expect(await page.textContent('#histogram-note')).toBe(`At t = 8, ${percentage}% of the paths meet the condition.`);
    await page.selectOption('#derived-name', 'excess');
    const shown = /: ([\d.]+) ±/.exec(await page.textContent('#derived-note'))[1];
    expect(Number(shown)).toBeCloseTo(derived.excess.value.at(-1), 2);
  });

  test('says that no path meets a condition, and forgets the statistics with the model', async () => {
    await page.selectOption('#observable', 'never');
    expect(await page.textContent('#mean')).toBe('no value');
    expect(await page.getAttribute('#surface', 'data-placeholder')).toBe('No path meets the condition of never.');
    await page.selectOption('#model', 'vasicek');
    expect(await waitForOutcome(page)).toBe('done');
    expect(await drawnPlots()).toEqual([]);
    expect(await page.inputValue('#burn-in')).toBe('');
    expect(problems).toEqual([]);
  });
});
