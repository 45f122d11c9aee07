// Helpers for the scripts that write a release's files, and for the tests that repeat its runs.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

/** The paths that are stored one by one: both of a mirrored pair, and one from the last group of the ensemble. */
export const INDICES = [0, 1, 4999];

/** Reads one of the models in `models/` with the given build of the library. */
export const readModel = ({ parseModel }, name) =>
  parseModel(readFileSync(new URL(`models/${name}.yaml`, import.meta.url)), { file: `${name}.yaml` });

export const freshName = (name) => `fresh-${name.replaceAll(' ', '-')}`;

/** Loads the build that the command line names, and moves into the new folder that it names. */
export async function openRelease() {
  const [dist, folder] = process.argv.slice(2);
  const release = await import(pathToFileURL(resolve(dist, 'node.js')));
  mkdirSync(folder);
  process.chdir(folder);
  return release;
}

export const save = (file, result) => writeFileSync(file, `${JSON.stringify(result)}\n`);

export async function saveWithCsv(release, name, result) {
  save(`${name}.json`, result);
  writeFileSync(`${name}.csv`, await release.formatResult(result, 'csv'));
}

/** Saves the f64 result and a few paths of each run. `runs` maps a name to a model and options. */
export async function saveFreshRuns(release, runs) {
  for (const [name, [file, given]] of Object.entries(runs)) {
    const model = readModel(release, file);
    const options = { ...given, backend: 'cpu' };
    const result = await release.simulate(model, options);
    save(`${freshName(name)}.json`, { result, paths: await release.simulatePaths(model, INDICES, options) });
  }
}

/**
 * Stops a run after its first chunk, which leaves a checkpoint. A signal would let the chunks in progress finish too.
 */
export async function interrupt(release, model, options) {
  const stop = new Error('Interrupted.');
  const onProgress = ({ result }) => {
    if (result) throw stop;
  };
  const outcome = await release.simulate(model, { ...options, onProgress }).catch((error) => error);
  if (outcome !== stop) throw new Error(`${options.checkpoint} was not interrupted.`, { cause: outcome });
}
