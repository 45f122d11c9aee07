import { defineConfig } from 'vitest/config';

const shadersAsText = {
  name: 'shaders-as-text',
  transform: (code, id) => (id.endsWith('.wgsl') ? `export default ${JSON.stringify(code)};` : null),
};

export default defineConfig({
  plugins: [shadersAsText],
  // Dawn cannot share a process between threads.
  test: { pool: 'forks', maxWorkers: 2, include: ['test/**/*.test.ts'], testTimeout: 180_000, hookTimeout: 180_000 },
});
