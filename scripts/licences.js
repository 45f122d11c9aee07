// Collects the licences of the packages that a bundle contains.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

/**
 * Returns the licence of every package in the bundles, since those licences require a copy to accompany the code.
 * @param {import('esbuild').Metafile} metafile
 * @returns {string[]}
 */
function licencesIn({ outputs }) {
  const inputs = Object.values(outputs).flatMap((output) => Object.keys(output.inputs));
  const folders = new Set(inputs.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []));
  return ['.', ...[...folders].sort()].flatMap((folder) => {
    const { name } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const files = readdirSync(folder).filter((file) => /^licen[cs]e/i.test(file));
    return files.map((file) => `== ${name} ==\n\n${readFileSync(`${folder}/${file}`, 'utf8')}`);
  });
}

/**
 * Writes licences.txt beside the bundles.
 * @param {string} outdir
 * @param {import('esbuild').Metafile} metafile
 */
export function writeLicences(outdir, metafile) {
  writeFileSync(`${outdir}/licences.txt`, licencesIn(metafile).join('\n'));
}
