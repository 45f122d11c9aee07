/** Helpers for driving the demo in Chromium with Playwright. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { chromium } from 'playwright-core';
import { ROOT } from '../package/support.js';
import { findTool, isLinux } from '../support/system.js';

const SWIFTSHADER_FLAGS = ['vulkan', 'angle', 'webgpu-adapter'].map((part) => `--use-${part}=swiftshader`);
/** The flags that enable WebGPU. Linux uses SwiftShader, whereas on macOS and Windows Chrome finds a GPU by itself. */
export const WEBGPU_FLAGS = [
  '--enable-unsafe-webgpu',
  ...(isLinux ? ['--enable-features=Vulkan', ...SWIFTSHADER_FLAGS] : []),
];

export const launch = (args) => chromium.launch({ executablePath: findTool('chromium'), args });

/** Starts `sdegpu demo` on a free port, and returns its address and a function that stops it. */
export async function startServer() {
  const child = spawn('node', ['dist/cli.js', 'demo', '--port', '0'], { cwd: ROOT });
  const [line] = await once(child.stdout, 'data');
  return { address: String(line).trim(), stop: () => child.kill() };
}

/** Opens a page. `problems` collects its errors and its requests to other origins, which are blocked. */
export async function openPage(browser, address, options = {}) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  const problems = [];
  page.setDefaultTimeout(150_000);
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('pageerror', (error) => problems.push(error.message));
  await context.route(
    (url) => url.origin !== new URL(address).origin,
    (route) => {
      problems.push(route.request().url());
      return route.abort();
    },
  );
  return { page, problems };
}

/** Waits until the run is over, and returns its final state followed by any error message. */
export async function waitForOutcome(page) {
  await page.waitForFunction(() => !['running', undefined].includes(document.body.dataset.state), null, {
    polling: 100,
  });
  return page.evaluate(() => `${document.body.dataset.state} ${document.getElementById('problem').textContent}`.trim());
}

/** Clicks the download button for 'csv' or 'json', and returns the text of the file. */
export async function downloadText(page, format) {
  const [file] = await Promise.all([page.waitForEvent('download'), page.click(`#${format}`)]);
  return readFileSync(await file.path(), 'utf8');
}

/** Navigates to a link with the given fields, and waits until the page has received it. */
export const openLink = (page, fields) =>
  page.evaluate(
    (hash) =>
      new Promise((resolve) => {
        addEventListener('hashchange', () => resolve(), { once: true });
        location.hash = hash;
      }),
    String(new URLSearchParams(fields)),
  );

/** Replaces the text in the editor. */
export async function typeModel(page, source) {
  await page.click('.cm-content');
  await page.keyboard.press('ControlOrMeta+A');
  await page.keyboard.insertText(source);
}
