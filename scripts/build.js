// Builds the command line, the library with its types, the CPU worker and the demo into dist/.
import { build } from 'esbuild';
import { readFileSync, rmSync } from 'node:fs';
import { buildDemo } from './demo.js';
import { writeLicences } from './licences.js';

/**
 * Every run in Node loads these packages. Finding and linking their hundred files takes a twentieth of a short run, so
 * they go into the bundles.
 */
const BUNDLED_IN_NODE = ['commander', 'fastest-levenshtein', 'fft.js', 'papaparse', 'watr', 'yaml'];
/** Some of those are CommonJS, and call `require` for Node's own modules. An ES module has to make that function. */
const DEFINE_REQUIRE =
  "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);";

const { dependencies, optionalDependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const packageNames = Object.keys({ ...dependencies, ...optionalDependencies, ...peerDependencies });

const outdir = process.argv[2] ?? 'dist';
const shared = {
  bundle: true,
  format: 'esm',
  target: 'es2022',
  loader: { '.wgsl': 'text' },
  splitting: true,
  outdir,
};

rmSync(outdir, { recursive: true, force: true });
await Promise.all([
  build({
    ...shared,
    platform: 'node',
    entryPoints: { cli: 'src/cli/main.ts', node: 'src/hosts/node/index.ts', worker: 'src/hosts/node/worker.ts' },
    chunkNames: 'node-[name]-[hash]',
    external: packageNames.filter((name) => !BUNDLED_IN_NODE.includes(name)),
    banner: { js: DEFINE_REQUIRE },
    metafile: true,
  }).then(({ metafile }) => writeLicences(outdir, metafile)),
  build({
    ...shared,
    platform: 'browser',
    packages: 'external',
    entryPoints: { browser: 'src/hosts/browser/index.ts' },
    chunkNames: 'browser-[name]-[hash]',
  }),
  buildDemo(`${outdir}/demo`),
  import('./declarations.js').then(({ writeDeclarations }) =>
    writeDeclarations({ node: 'src/hosts/node/index.ts', browser: 'src/hosts/browser/index.ts' }, `${outdir}/types`),
  ),
]);
