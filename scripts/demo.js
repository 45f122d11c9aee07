// Builds the demo as a flat folder of static files.
import { build } from 'esbuild';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

/**
 * Returns the licence of every package in the bundles, since those licences require a copy to accompany the code.
 * @param {import('esbuild').Metafile} metafile
 * @returns {string[]}
 */
function licences({ outputs }) {
  const inputs = Object.values(outputs).flatMap((output) => Object.keys(output.inputs));
  const folders = new Set(inputs.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []));
  return ['.', ...[...folders].sort()].flatMap((folder) => {
    const { name } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const files = readdirSync(folder).filter((file) => /^licen[cs]e/i.test(file));
    return files.map((file) => `== ${name} ==\n\n${readFileSync(`${folder}/${file}`, 'utf8')}`);
  });
}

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
  writeFileSync(`${outdir}/licences.txt`, licences(metafile).join('\n'));
}
