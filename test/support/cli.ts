// Runs the built command line through a shell, in a temporary folder.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect } from 'vitest';
import { projectFile } from './models.js';
import { findTool } from './system.js';

export const CLI = fileURLToPath(projectFile('dist/cli.js'));

/** The working folder of each command. */
export const folder = mkdtempSync(join(tmpdir(), 'sdegpu-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

export function save(name, content) {
  writeFileSync(join(folder, name), content);
  return name;
}

/** Runs a shell command in which `sdegpu` names the built command. No command may print a stack trace. */
export function shell(line, env = {}) {
  const script = `sdegpu() { "$TEST_NODE" "$TEST_CLI" "$@"; }; ${line}`;
  const { status, stdout, stderr } = spawnSync(findTool('sh'), ['-c', script], {
    cwd: folder,
    env: { ...process.env, TEST_NODE: process.execPath, TEST_CLI: CLI, ...env },
    encoding: 'utf8',
    timeout: 120_000,
  });
  expect(stderr).not.toMatch(/^\s+at .*:\d+|SDEGPU_DEBUG/m);
  return { status, stdout, stderr };
}

/** Runs a command that must succeed, and returns its JSON result. */
export function json(line, env?) {
  const { status, stdout, stderr } = shell(`${line} --format json`, env);
  expect(status, stderr).toBe(0);
  return JSON.parse(stdout);
}
