// Runs other programs, such as npm and Python, for the tests of the packaged product.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { isWindows } from '../support/system.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a program to its end. A program that is killed after the time limit has no exit status. */
export function execute(program, words, { input = '', ...options } = {}) {
  return new Promise((resolve) => {
    // On Windows, npm and npx are shell scripts.
    const shell = isWindows && /^np[mx]$/.test(program);
    const typed = shell ? words.map((word) => `"${word}"`) : words;
    const child = execFile(program, typed, { cwd: ROOT, timeout: 170_000, shell, ...options }, (_, stdout, stderr) =>
      resolve({ status: child.exitCode, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

/** Runs a program that must succeed, and returns its standard output. */
export async function succeed(program, words, options = {}) {
  const { status, stdout, stderr } = await execute(program, words, options);
  if (status !== 0) throw new Error(`${program} ${words.join(' ')} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

export const script = (code) => ['--input-type=module', '--eval', code];
