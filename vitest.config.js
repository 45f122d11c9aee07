import { defineConfig } from 'vitest/config';
import { classifyTests } from './scripts/test-kinds.js';

const shadersAsText = {
  name: 'shaders-as-text',
  transform: (code, id) => (id.endsWith('.wgsl') ? `export default ${JSON.stringify(code)};` : null),
};

/** These files mock modules, set the environment or own a folder, so each needs a process of its own. */
const ISOLATED =
  /^test\/((cases|cli|demo|long-runs|node|package|released|report|study)\/|gpu\/precision\.|run\/stream\.)/;

/** These are not unit tests, despite their imports: study/validate needs an adapter, and the rest are too slow. */
const NOT_UNIT = /^test\/(study\/validate|methods\/order|plan\/pilot|report\/html|study\/parts)\./;

/** Which files each `--mode` runs. The default mode runs them all. */
const SELECTIONS = {
  unit: ({ file, needsOnlyNode }) => needsOnlyNode && !NOT_UNIT.test(file),
  full: ({ hasFullSize }) => hasFullSize,
};

export default defineConfig(({ mode }) => {
  const files = classifyTests()
    .filter(SELECTIONS[mode] ?? (() => true))
    .map(({ file }) => file);
  const timeout = mode === 'full' ? 900_000 : 180_000;
  // Vitest loads this file again for each project, in the default mode. Settings that depend on the mode must therefore
  // be passed to each project directly.
  const project = (settings) => ({
    extends: true,
    test: {
      testTimeout: timeout,
      hookTimeout: timeout,
      env: { TEST_SIZE: mode === 'full' ? 'full' : 'quick' },
      ...settings,
    },
  });
  return {
    plugins: [shadersAsText],
    test: {
      // Dawn cannot share a process between threads.
      pool: 'forks',
      maxWorkers: 2,
      coverage: { include: ['src/**/*.ts'], reporter: ['text-summary', 'html'], reportsDirectory: 'build/coverage' },
      projects: [
        project({ name: 'isolated', include: files.filter((file) => ISOLATED.test(file)) }),
        // The other files share their processes, and with them the code that V8 has optimised.
        project({
          name: 'shared',
          include: files.filter((file) => !ISOLATED.test(file)),
          isolate: false,
          restoreMocks: true,
        }),
      ],
    },
  };
});
