// Wrote the files in 0.1.0/ with a build of commit 13c7770. They stand for files that users hold, so they are never
// written again. README.md has the command.
import { copyFileSync, rmSync } from 'node:fs';
import { FRESH, MORE_PATHS, storedOptions } from './runs-0.1.0.js';
import { interrupt, openRelease, readModel, save, saveFreshRuns, saveWithCsv } from './writing.js';

const release = await openRelease();
const { simulate, simulatePaths, sweep } = release;

await saveFreshRuns(release, FRESH);

for (const backend of ['cpu', 'gpu']) {
  for (const name of ['jumps', 'call', 'hawkes']) {
    const [model, options, stem] = [readModel(release, name), storedOptions(name, backend), `${name}-${backend}`];
    await saveWithCsv(release, stem, await simulate(model, options));
    for (const index of [1, 2])
      save(`${stem}-shard-${index}.json`, await simulate(model, { ...options, shard: { index, count: 2 } }));
    await interrupt(release, model, { ...options, checkpoint: `${stem}-half.checkpoint` });
    if (name !== 'jumps') continue;

    await interrupt(release, model, { ...options, shard: '2/2', checkpoint: `${stem}-shard-2.checkpoint` });
    await simulate(model, { ...options, checkpoint: `${stem}-finished.checkpoint` });
    copyFileSync(`${stem}-finished.checkpoint`, 'extended.checkpoint');
    const more = { ...options, paths: options.paths + MORE_PATHS, checkpoint: 'extended.checkpoint' };
    save(`${stem}-extended.json`, await simulate(model, more));
    rmSync('extended.checkpoint');
  }

  const small = { paths: 2000, method: 'euler', step: 0.25, backend };
  const call = readModel(release, 'call');
  await saveWithCsv(
    release,
    `sweep-${backend}`,
    await sweep(call, { K: [90, 110] }, { ...small, sensitivity: ['S0'] }),
  );
  await saveWithCsv(release, `paths-${backend}`, await simulatePaths(readModel(release, 'heston'), [0, 7], small));
  const multilevel = await simulate(call, { error: 0.02, method: 'euler', backend });
  if (!multilevel.levels) throw new Error('The run to an error has one level.');
  await saveWithCsv(release, `multilevel-${backend}`, multilevel);
}
