/**
 * Tests in Chromium that the demo's controls are connected to its workspace, whose logic workspace.test.ts covers. The
 * browser has no WebGPU, and the solver runs only in the test that needs results.
 */
import { readFileSync } from 'node:fs';
import type { Browser, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest';
import { downloadText, launch, openLink, openPage, startServer, typeModel, waitForOutcome } from './support.js';

const MINE = 'name: mine\nparameters: {a: 1}\ninitial: {X: 1}\nequations: [dX = -a*X*dt + dW]\ntime: {end: 1}\n';
const QUICK_LINK = { text: MINE, paths: '10000', outputs: '10', tol: '0.01', backend: 'cpu' };

let server: Awaited<ReturnType<typeof startServer>>;
let browser: Browser;
let page: Page;
let problems: string[];

beforeAll(async () => {
  [server, browser] = await Promise.all([startServer(), launch(['--disable-gpu'])]);
});
afterAll(async () => {
  await browser.close();
  server.stop();
});
beforeEach(async () => {
  ({ page, problems } = await openPage(browser, server.address));
});
afterEach(async () => {
  await page.context().close();
  expect(problems).toEqual([]);
});

/** Keeps the page's requests from reaching the solver, so that a run never gets as far as its first update. */
function muteSolver(): void {
  Worker.prototype.postMessage = () => {};
}

const ownNames = (tab: Page): Promise<string[]> =>
  tab.locator('optgroup[label="Your models"] option').allTextContents();
const editorText = async (tab: Page): Promise<string> => (await tab.locator('.cm-line').allTextContents()).join('\n');

test('models are kept, renamed, deleted and restored, and a second tab does not replace them', async () => {
  await page.context().addInitScript(muteSolver);
  await page.goto(server.address);
  await typeModel(page, MINE);
  await page.selectOption('#model', 'sabr');
  // Undoing must not bring the previous model's text into this one.
  await page.press('.cm-content', 'ControlOrMeta+Z');
  expect(await editorText(page)).toContain('name: sabr');
  await page.keyboard.type('#');
  await openLink(page, { model: 'theirs', text: 'their text' });
  expect(await ownNames(page)).toEqual(['mine', 'sabr (edited)', 'theirs (from a link)']);

  await page.selectOption('#model', { label: 'mine' });
  await page.fill('#model-name', '<b>ours</b>');
  await page.keyboard.press('Enter');
  await page.click('#delete-model');
  expect(await ownNames(page)).not.toContain('<b>ours</b>');
  await page.getByRole('button', { name: 'Restore "<b>ours</b>"' }).click();

  const second = await page.context().newPage();
  await second.goto(server.address);
  await second.press('.cm-content', 'ControlOrMeta+End');
  await second.keyboard.insertText('# second');
  await page.click('#show-latest');
  expect(await editorText(page)).toBe(`${MINE}# second`);

  await typeModel(page, 'pasted');
  await page.keyboard.press('ControlOrMeta+Z');
  await page.keyboard.press('ControlOrMeta+Y');
  await page.reload();
  expect(await ownNames(page)).toEqual(['<b>ours</b>', 'sabr (edited)', 'untitled']);
});

test('a reload keeps changes made after sharing a link, and Stop shows nothing of an earlier setup', async () => {
  await page.goto(`${server.address}#${new URLSearchParams(QUICK_LINK)}`);
  await page.click('#share');
  await page.getByRole('slider', { name: 'a', exact: true }).fill('1.5');
  await page.selectOption('#sampling', 'random');
  await page.reload();
  expect(await waitForOutcome(page)).toBe('done');
  expect(JSON.parse(await downloadText(page, 'json'))).toMatchObject({
    source: MINE,
    paths: 1e4,
    parameters: { a: 1.5 },
  });

  const expectNoResults = async (): Promise<void> => {
    expect(await page.locator('#csv:disabled, #json:disabled').count()).toBe(2);
    expect(await page.locator('.plot:not([data-placeholder])').count()).toBe(0);
    expect(await page.locator('#mean, #count, #ensemble-note').allTextContents()).toEqual(['–', '–', '']);
  };
  await page.evaluate(muteSolver);
  await page.selectOption('#outputs', '20');
  await page.getByRole('button', { name: 'Stop' }).click();
  await expectNoResults();

  await page.reload();
  expect(await waitForOutcome(page)).toBe('done');
  await page.evaluate(muteSolver);
  await page.selectOption('#model', 'sabr');
  await expectNoResults();
  await page.getByRole('button', { name: 'Stop' }).click();
  await expectNoResults();
  expect(await page.locator('#sliders *, #understood *, #observable *').count()).toBe(0);
});

test('without storage, the page warns, offers the text, and asks before it is left', async () => {
  await page.addInitScript(muteSolver);
  await page.addInitScript(() => {
    for (const area of ['localStorage', 'sessionStorage'])
      Object.defineProperty(window, area, {
        get() {
          throw new DOMException('Access is denied.', 'SecurityError');
        },
      });
  });
  await page.goto(server.address);
  await typeModel(page, MINE);
  expect(await ownNames(page)).toEqual(['mine (not saved)']);
  expect(await page.textContent('#storage-warning')).toContain('closing this tab will lose');
  const [file] = await Promise.all([page.waitForEvent('download'), page.click('#download-model')]);
  expect([file.suggestedFilename(), readFileSync(await file.path(), 'utf8')]).toEqual(['mine.yaml', MINE]);

  const questions: string[] = [];
  page.on('dialog', (dialog) => {
    questions.push(dialog.type());
    void dialog.accept();
  });
  await page.waitForURL(/text=/);
  await page.reload();
  expect(questions).toEqual(['beforeunload']);
  expect(await editorText(page)).toBe(MINE);
});
