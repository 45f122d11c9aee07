/**
 * Tests the built demo in Chromium, with and without WebGPU. The tests in each group share one page, and run in order.
 */
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { formatResult, parseModel, simulate } from '../../src/hosts/node/index.js';
import {
  downloadText,
  openLink,
  launch,
  openPage,
  waitForOutcome,
  startServer,
  typeModel,
  WEBGPU_FLAGS,
} from './support.js';
import { isLinux } from '../support/system.js';

const TEXT = `parameters: {a: 1, s: 0.5}
initial: {X: 1}
equations:
  - dX = -a*X*dt + s*X*dW
time: {end: 1}
exact:
  X: {mean: exp(-a*t)}
`;
const QUICK_LINK = { text: TEXT, paths: '10000', outputs: '10', tol: '0.01', seed: '7' };

let server, browser, page, problems;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server.stop());
afterEach(() => expect(problems.splice(0)).toEqual([]));

const textOf = (id) => page.textContent(`#${id}`);
const waitForText = (id, pattern) => page.locator(`#${id}`, { hasText: pattern }).waitFor({ state: 'attached' });
const downloadResult = async () => JSON.parse(await downloadText(page, 'json'));

/**
 * Repeats the page's run in Node, and compares the results. Both compute the same paths, so they should differ only by
 * rounding, whereas different paths would differ by about a standard error.
 */
async function expectAsInNode({ source, options, paths, seed, method, tol, step, observables }) {
  const { X } = (await simulate(parseModel(source), { ...options, paths, seed, method, tol, step })).observables;
  for (const [field, error] of [
    ['mean', 'meanError'],
    ['variance', 'varianceError'],
  ])
    X[field].forEach((value, i) =>
      expect(Math.abs(observables.X[field][i] - value)).toBeLessThanOrEqual(X[error][i] / 100),
    );
}

describe('with WebGPU', () => {
  beforeAll(async () => {
    browser = await launch(WEBGPU_FLAGS);
    ({ page, problems } = await openPage(browser, server.address, { viewport: { width: 1280, height: 860 } }));
  });
  afterAll(() => browser.close());

  test('opens with a Heston model that runs on the adapter, and can be stopped', async () => {
    await page.addInitScript(() => {
      const { configure } = GPUCanvasContext.prototype;
      GPUCanvasContext.prototype.configure = function (options) {
        (window.canvasDevices ??= []).push(options.device);
        configure.call(this, options);
      };
    });
    await page.goto(server.address);
    await waitForText('check', 'Passed');
    expect(await textOf('description')).toContain('Heston');
    expect(await textOf('adapter')).toMatch(isLinux ? /^SwiftShader$/ : /^(?!CPU)./);
    await page.getByRole('button', { name: 'Stop' }).press('Enter');
    expect(await waitForOutcome(page)).toBe('stopped');
    const { paths, observables } = await downloadResult();
    const { mean, meanError, exactMean } = observables.lnP;
    expect(paths).toBeLessThan(1e5);
    expect(Math.abs(mean.at(-1) - exactMean.at(-1))).toBeLessThan(4 * meanError.at(-1));
  });

  test('follows a link, and its downloads agree with Node', async () => {
    await openLink(page, QUICK_LINK);
    expect(await waitForOutcome(page)).toBe('done');
    const pageResult = await downloadResult();
    expect(pageResult).toMatchObject({ backend: 'gpu', paths: 12_288, seed: 7, source: TEXT });
    await expectAsInNode(pageResult);
    expect(await downloadText(page, 'csv')).toBe(await formatResult(pageResult, 'csv'));
    await page.fill('#path', '12');
    await waitForText('steps-note', /path 12: \d+ steps/);
  });

  test('draws the density with WebGPU, rotates it by keyboard, and redraws it after the device is lost', async () => {
    // Without the labels and the focus ring, only the surface can differ.
    const picture = async () =>
      (
        await page
          .locator('#surface-gpu')
          .screenshot({ style: '#surface-labels { visibility: hidden } #surface { outline: none }' })
      ).toString('base64');
    await page.focus('#surface');
    const before = await picture();
    await page.keyboard.press('ArrowLeft');
    await expect.poll(async () => (await picture()) !== before, { timeout: 60_000 }).toBe(true);
    await page.evaluate(() => window.canvasDevices[0].destroy());
    await page.waitForFunction(() => window.canvasDevices.length === 2);
    await page.keyboard.press('Home');
    await expect.poll(async () => (await picture()) === before, { timeout: 60_000 }).toBe(true);
  });

  test('reruns when a slider moves, without compiling a kernel', async () => {
    const kernels = await textOf('adapter-note');
    await page.getByRole('slider', { name: 'a', exact: true }).fill('1.5');
    expect(await waitForOutcome(page)).toBe('done');
    const { mean, meanError } = (await downloadResult()).observables.X;
    expect(Math.abs(mean.at(-1) - Math.exp(-1.5))).toBeLessThan(4 * meanError.at(-1));
    expect(await textOf('adapter-note')).toBe(kernels);
  });

  test('shares a link that repeats the run', async () => {
    const before = await downloadResult();
    await page.click('#share');
    const link = page.url();
    await openLink(page, { ...QUICK_LINK, text: 'nothing' });
    await page.evaluate((href) => {
      location.href = href;
    }, link);
    await page.locator('[data-state=done]').waitFor();
    expect(await downloadResult()).toEqual({ ...before, seconds: expect.any(Number) });
  });

  test('marks an error in place and keeps the plots, then runs the corrected model', async () => {
    const mean = await textOf('mean');
    await typeModel(page, TEXT.replace('s*X', 'vol*X'));
    await waitForText('problem', 'Line 4');
    expect(await page.textContent('.cm-lintRange-error')).toBe('vol');
    expect(await textOf('mean')).toBe(mean);
    await typeModel(page, TEXT.replace('a: 1', 'a: 0.25'));
    await page.locator('[data-state=done]').waitFor();
    expect((await downloadResult()).parameters.a).toBe(0.25);
    expect(await page.locator('.cm-lintRange-error').count()).toBe(0);
  });

  test.each([
    [1, 'lost and opened again', 'gpu'],
    [100, 'started again on the CPU', 'cpu'],
  ])('survives a device that is lost up to %i times', async (losses, warning, backend) => {
    await page.workers()[0].evaluate((remainingLosses) => {
      const original = GPUDevice.prototype.createCommandEncoder;
      GPUDevice.prototype.createCommandEncoder = function () {
        if (remainingLosses-- > 0) this.destroy();
        return original.call(this);
      };
    }, losses);
    await page.click('#run');
    expect(await waitForOutcome(page)).toBe('done');
    expect(await textOf('warnings')).toContain(warning);
    expect(await downloadResult()).toMatchObject({ backend, paths: 12_288 });
  });
});

describe('without WebGPU, on a narrow screen', () => {
  beforeAll(async () => {
    browser = await launch(['--disable-gpu']);
    const options = { viewport: { width: 360, height: 740 }, colorScheme: 'dark' };
    ({ page, problems } = await openPage(browser, server.address, options));
  });
  afterAll(() => browser.close());

  test('warns that WebGPU is missing, and runs on the CPU', async () => {
    await page.goto(`${server.address}#${new URLSearchParams(QUICK_LINK)}`);
    expect(await waitForOutcome(page)).toBe('done');
    expect(await textOf('warnings')).toMatch(/Running on the CPU.*WebGPU/);
    await expectAsInNode(await downloadResult());
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  });

  test('shows the equations without scrolling, and keeps an edited model over a reload', async () => {
    await typeModel(page, TEXT.replace('-a*X*dt', '-a X^3 dt'));
    await waitForText('understood', /X3/);
    await page.reload();
    await waitForText('understood', /X3/);
    expect(await page.textContent('.cm-content')).toContain('-a X^3 dt');
    await page.evaluate(() => scrollTo(0, 0));
    const { y, height } = await page.locator('#understood math').first().boundingBox();
    expect(y + height).toBeLessThan(740);
  });

  test('HTML in a link is shown as text', async () => {
    const markup = '<img id=injected src=x onerror=alert(1)>';
    await openLink(page, { ...QUICK_LINK, model: markup, show: markup, text: `description: ${markup}\n${TEXT}` });
    expect(await waitForOutcome(page)).toBe('done');
    expect(await textOf('description')).toBe(markup);
    await openLink(page, { [`set.${markup}`]: 'x' });
    expect(await textOf('notice')).toContain('<img');
    expect(await page.locator('#injected').count()).toBe(0);
  });

  test('an unresponsive worker is replaced, and the new one runs the request', async () => {
    expect(await waitForOutcome(page)).toBe('done');
    const [stuck] = page.workers();
    await stuck.evaluate(() => {
      setTimeout(() => {
        for (;;);
      });
    });
    await openLink(page, { ...QUICK_LINK, seed: '8' });
    expect(await waitForOutcome(page)).toBe('done');
    expect((await downloadResult()).seed).toBe(8);
    expect(page.workers().at(-1)).not.toBe(stuck);
  });
});
