// Collects the licences of the packages that a bundle contains.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

/**
 * Returns the last part of a package's README if that is its licence, as it is for a package without a licence file.
 * @param {string} folder
 * @returns {string[]}
 */
function licenceInReadme(folder) {
  const readme = readdirSync(folder).find((file) => /^readme/i.test(file));
  const text = readme && /^#+ licen[cs]e\s+([^]*)/im.exec(readFileSync(`${folder}/${readme}`, 'utf8'))?.[1];
  return text ? [text] : [];
}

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
    const texts = files.map((file) => readFileSync(`${folder}/${file}`, 'utf8'));
    return (texts.length ? texts : licenceInReadme(folder)).map((text) => `== ${name} ==\n\n${text}`);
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
