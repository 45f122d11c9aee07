// Gives tests the built package, as users get it. This file must import nothing from src/.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll } from 'vitest';

export * as sdegpu from '../../dist/node.js';

export const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** The working folder of each command. */
export const scratch = mkdtempSync(join(tmpdir(), 'sdegpu-test-'));
afterAll(() => rmSync(scratch, { recursive: true }));

/** Runs Node without blocking, so that a test's own server can answer it. */
export function node(words, { env = {}, input = '' } = {}) {
  return new Promise<{ status; stdout: string; stderr: string }>((resolve) => {
    const options = { cwd: scratch, env: { ...process.env, ...env }, timeout: 120_000 };
    const child = execFile(process.execPath, words, options, (_, stdout, stderr) =>
      resolve({ status: child.exitCode, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

/** Runs the built `sdegpu` command. */
export const command = (words, options?) => node([inProject('dist/cli.js'), ...words], options);
