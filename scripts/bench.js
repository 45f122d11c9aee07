// Bundles one of the benchmarks in bench/ and runs it. Further arguments go to it.
import { build } from 'esbuild';
import { pathToFileURL } from 'node:url';

const [name] = process.argv.splice(2, 1);
const outfile = `bench/build/${name}.mjs`;
await build({
  entryPoints: [`bench/${name}.ts`],
  bundle: true,
  platform: 'node',
  format: 'esm',
  packages: 'external',
  loader: { '.wgsl': 'text' },
  outfile,
});
await import(pathToFileURL(outfile).href);
