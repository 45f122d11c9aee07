// Classifies each test file by its imports, so that vitest.config.js can select the unit tests and the full-size tests.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** A test that imports one of these needs a build, an adapter, a browser or a Redis server. */
const NEEDS_MORE_THAN_NODE = [
  /^dist\//,
  /^test\/support\/(cli|gpu)\.ts$/,
  /^test\/(package|demo|long-runs)\/support\.ts$/,
  /^src\/hosts\/node\/(index|adapter-search|threads)\.ts$/,
];

/** A test that imports this has a quick size and a full size. */
const POWER_SWITCH = 'test/support/power.ts';

/**
 * Returns the project's files that a test file imports, directly or through other files under test/.
 * @param {string} file
 * @param {Set<string>} found
 * @returns {Set<string>}
 */
function importsOf(file, found = new Set()) {
  for (const [, specifier] of readFileSync(file, 'utf8').matchAll(/^(?:import|export|\}).* from '(\.[^']+)'/gm)) {
    const named = posix.join(posix.dirname(file), specifier);
    const imported = existsSync(named) || named.startsWith('dist/') ? named : named.replace(/\.js$/, '.ts');
    if (found.has(imported)) continue;
    found.add(imported);
    if (imported.startsWith('test/')) importsOf(imported, found);
  }
  return found;
}

/** @returns {{ file: string, needsOnlyNode: boolean, hasFullSize: boolean }[]} */
export function classifyTests() {
  const files = readdirSync('test', { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.test.ts'))
    .map((name) => `test/${name.replaceAll('\\', '/')}`);
  return files.sort().map((file) => {
    const imports = [...importsOf(file)];
    const importsMore = imports.some((imported) => NEEDS_MORE_THAN_NODE.some((pattern) => pattern.test(imported)));
    const startsBuiltCommand = readFileSync(file, 'utf8').includes('dist/cli.js');
    return {
      file,
      needsOnlyNode: !importsMore && !startsBuiltCommand,
      hasFullSize: imports.includes(POWER_SWITCH),
    };
  });
}
