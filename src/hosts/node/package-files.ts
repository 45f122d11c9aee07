/**
 * Locates files that belong to the sdegpu package, such as the bundled models and the built demo. This module runs
 * either bundled in dist/, one folder below the package's root, or as source in tests, three folders below it.
 */
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const moduleFolder = (): string => dirname(fileURLToPath(import.meta.url));

/** Returns the absolute path of a file, given the parts of its path relative to the package's root. */
export function packageFile(...parts: string[]): string {
  const isBundled = existsSync(join(moduleFolder(), '..', 'package.json'));
  return join(moduleFolder(), isBundled ? '..' : '../../..', ...parts);
}

/** Returns the absolute path of a file that the build produces. It is beside the running bundle, or else in dist/. */
export function builtFile(name: string): string {
  const besideBundle = join(moduleFolder(), name);
  return existsSync(besideBundle) ? besideBundle : packageFile('dist', name);
}
