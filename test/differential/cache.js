/** Keeps references on disk, so that a repeated test costs only the runs of sdegpu. */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { estimateReference } from './reference/estimate.js';

export const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const digest = (...values) => createHash('sha256').update(JSON.stringify(values)).digest('hex').slice(0, 20);

/** Returns a digest of the JavaScript files in a folder and the folders below it. */
export function digestOfScripts(folder) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.js'));
  return digest(...names.sort().map((name) => readFileSync(join(folder, name), 'utf8')));
}

const REFERENCE_SOURCE = digestOfScripts(inProject('test/differential/reference'));

/** Returns the reference for a model, from the folder if it is there. A changed model or integrator has another key. */
export function cachedReference(folder, { model, hints }, effort) {
  const file = join(folder, `${digest(REFERENCE_SOURCE, model, hints, effort)}.json`);
  if (!existsSync(file)) {
    mkdirSync(folder, { recursive: true });
    // Renaming is atomic, so neither another process nor a resumed test can read half a file.
    writeFileSync(`${file}.${process.pid}`, JSON.stringify(estimateReference(model, hints, effort)));
    renameSync(`${file}.${process.pid}`, file);
  }
  // JSON writes a number that is not finite as null.
  return JSON.parse(readFileSync(file, 'utf8'), (_, value) => value ?? NaN);
}
