import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a program to its end. One that has to be killed has no status. */
export function execute(program, words, { input = '', ...options } = {}) {
  return new Promise((resolve) => {
    const child = execFile(program, words, { cwd: ROOT, timeout: 170_000, ...options }, (_, stdout, stderr) =>
      resolve({ status: child.exitCode, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

export async function succeed(program, words, options = {}) {
  const { status, stdout, stderr } = await execute(program, words, options);
  if (status !== 0) throw new Error(`${program} ${words.join(' ')} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

export const script = (code) => ['--input-type=module', '--eval', code];
