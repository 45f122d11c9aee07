// Builds the demo as a flat folder of static files.
import { build } from 'esbuild';
import { readdirSync, readFileSync } from 'node:fs';
import { writeLicences } from './licences.js';

/** @param {string} outdir */
export async function buildDemo(outdir) {
  const models = readdirSync('models')
    .filter((file) => file.endsWith('.yaml'))
    .map((file) => [file.replace(/\.yaml$/, ''), readFileSync(`models/${file}`, 'utf8')]);
  const { metafile } = await build({
    entryPoints: {
      index: 'demo/index.html',
      icon: 'demo/icon.svg',
      page: 'demo/main.ts',
      solver: 'demo/solver/worker.ts',
    },
    bundle: true,
    splitting: true,
    minify: true,
    metafile: true,
    format: 'esm',
    target: 'es2022',
    loader: { '.wgsl': 'text', '.html': 'copy', '.svg': 'copy' },
    define: { BUNDLED_MODELS: JSON.stringify(models) },
    // Only HTML reports load these, and the demo makes none.
    external: ['linkedom', 'linkedom/*', '@observablehq/plot'],
    outdir,
  });
  writeLicences(outdir, metafile);
}
