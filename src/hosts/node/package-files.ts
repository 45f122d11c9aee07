import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A file of the installed package. This module is one folder down when bundled, and three as source. */
export function packageFile(...parts: string[]): string {
  const here = dirname(fileURLToPath(import.meta.url));
  return join(here, existsSync(join(here, '..', 'package.json')) ? '..' : '../../..', ...parts);
}

/** A file that the build makes. */
export function builtFile(name: string): string {
  const beside = join(dirname(fileURLToPath(import.meta.url)), name);
  return existsSync(beside) ? beside : packageFile('dist', name);
}
