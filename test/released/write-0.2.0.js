// Wrote the files in 0.2.0/ with a build of commit 0584d22. They stand for files that users hold, so they are never
// written again. README.md has the command.
import { COUNTED, FIT, FRESH, storedRun, TO_ERROR } from './runs-0.2.0.js';
import { interrupt, openRelease, readModel, save, saveFreshRuns, saveWithCsv } from './writing.js';

const release = await openRelease();

await saveFreshRuns(release, FRESH);
await saveWithCsv(release, 'fit', await release.fit(readModel(release, 'call'), FIT));

for (const backend of ['cpu', 'gpu']) {
  for (const name of [...Object.keys(COUNTED), ...Object.keys(TO_ERROR)]) {
    const [file, options] = storedRun(name, backend);
    const model = readModel(release, file);
    const stem = `${name}-${backend}`;
    await saveWithCsv(release, stem, await release.simulate(model, options));
    await interrupt(release, model, { ...options, checkpoint: `${stem}-half.checkpoint` });
    if (name in TO_ERROR) continue;
    for (const index of [1, 2])
      save(`${stem}-shard-${index}.json`, await release.simulate(model, { ...options, shard: { index, count: 2 } }));
  }
}
