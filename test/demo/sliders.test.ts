/**
 * Tests in Chromium that the demo's sliders use a prepared model. The page's clock stands still unless a test advances
 * it, so no outcome depends on the speed of the machine.
 */
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { downloadText, launch, openPage, startServer } from './support.js';

const TEXT = `parameters: {a: 1, s: 0.5, T: 1}
initial: {X: 1}
equations:
  - dX = -a*X*dt + s*X*dW
time: {end: T}
`;
const POLL = { timeout: 150_000 };

let server, browser, page, problems;
beforeAll(async () => {
  server = await startServer();
  browser = await launch(['--disable-gpu']);
});
afterAll(async () => {
  await browser.close();
  server.stop();
});
afterEach(async () => {
  await page.context().close();
  expect(problems).toEqual([]);
});

/** Runs in the page. It keeps the messages to and from the workers in `window.messages`. */
function recordMessages() {
  window.messages = [];
  window.Worker = class extends Worker {
    constructor(...args) {
      super(...args);
      this.addEventListener('message', ({ data }) => window.messages.push(data));
    }
    postMessage(message) {
      window.messages.push(message);
      super.postMessage(message);
    }
  };
}

const messagesOf = (kind) => page.evaluate((kind) => window.messages.filter((message) => message.kind === kind), kind);
const waitForMessages = (kind, count) => expect.poll(async () => (await messagesOf(kind)).length, POLL).toBe(count);
const waitUntilDone = () => expect.poll(() => page.getAttribute('body', 'data-state'), POLL).toBe('done');
const slide = (name, value) => page.getByRole('slider', { name, exact: true }).fill(String(value));

async function openModel(text) {
  ({ page, problems } = await openPage(browser, server.address));
  await page.addInitScript(recordMessages);
  await page.clock.install({ time: 0 });
  await page.clock.pauseAt(3_600_000);
  await page.goto(`${server.address}#${new URLSearchParams({ text, paths: '10000', outputs: '10' })}`);
  await waitUntilDone();
}

/** Checks the mean on display. Its allowance is four standard errors, and the rounding of the last digit shown. */
async function expectMeanShown(exact) {
  const [mean, error] = (await page.textContent('#mean')).split(' ± ').map(Number);
  expect(Math.abs(mean - exact)).toBeLessThan(4.1 * error);
}

test('successive values come from one preparation, and the full run follows when the slider rests', async () => {
  await openModel(TEXT);
  await slide('a', 1.1);
  await waitForMessages('ready', 1);
  await waitUntilDone();
  const runCount = (await messagesOf('run')).length;

  for (const [i, a] of [1.5, 0.3, 2].entries()) {
    await slide('a', a);
    await waitForMessages('frame', i + 1);
    await expectMeanShown(Math.exp(-a));
    expect(await page.textContent('#carried-over')).toContain('carried over from the preparation');
    expect(await page.isDisabled('#json')).toBe(true);
  }
  expect(await messagesOf('prepare')).toMatchObject([{ parameter: 'a', range: [0, 2] }]);
  expect(await messagesOf('run')).toHaveLength(runCount);

  // At a = 2, log X(1) is normal with mean -2.125 and standard deviation 0.5. The median of 1,024 independent paths
  // would have a standard error of 0.5 sqrt(pi/2048) in its logarithm.
  const [, , median] = (await messagesOf('frame'))[2].frame.snapshot.quantiles[0];
  expect(Math.abs(Math.log(median.at(-1)) + 2.125)).toBeLessThan(4 * 0.5 * Math.sqrt(Math.PI / 2048));

  await page.clock.runFor(1000);
  await waitUntilDone();
  expect(await page.textContent('#carried-over')).toBe('');
  expect(JSON.parse(await downloadText(page, 'json'))).toMatchObject({ paths: 12_288, parameters: { a: 2 } });
});

test('a range in which paths fail is narrowed', async () => {
  await openModel(`${TEXT}observe: {Y: X*log(a - 0.2)}`);
  await slide('a', 1.1);
  await waitForMessages('ready', 1);
  await slide('a', 1.5);
  await waitForMessages('frame', 1);
  await expectMeanShown(Math.exp(-1.5) * Math.log(1.3));
  expect(await messagesOf('prepare')).toHaveLength(2);
  expect(await page.textContent('#problem')).toBe('');
});

test('a slider that changes the output times is left to the ordinary runs', async () => {
  await openModel(TEXT);
  await slide('T', 1.2);
  await waitForMessages('failed', 3);
  await slide('T', 1.5);
  await waitUntilDone();
  await expectMeanShown(Math.exp(-1.5));
  expect(await messagesOf('prepare')).toHaveLength(3);
  expect(await page.textContent('#problem')).toBe('');
});
