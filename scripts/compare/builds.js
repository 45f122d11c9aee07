// Builds a commit, or the working tree, and keeps the records that each build makes under build/compare/.
import { execFileSync, execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { recordCase } from './record.js';

const FOLDER = resolve('build/compare');

/**
 * @typedef {(testCase: import('./cases.js').Case) => Promise<object>} Recorder
 */

const git = (...words) => execFileSync('git', words, { encoding: 'utf8' }).trim();
const importLibrary = (checkout) => import(pathToFileURL(resolve(checkout, 'dist/node.js')).href);

/**
 * Checks a commit out and builds it with its own dependencies, unless that was done before.
 * @param {string} commit
 * @returns {string} The folder of the checkout.
 */
function buildCommit(commit) {
  const checkout = join(FOLDER, commit);
  if (existsSync(join(checkout, 'dist/node.js'))) return checkout;
  console.error(`Building ${commit} in ${checkout}`);
  rmSync(checkout, { recursive: true, force: true });
  git('clone', '--quiet', '--shared', '--no-checkout', '.', checkout);
  git('-C', checkout, 'checkout', '--quiet', '--detach', commit);
  execSync('npm ci --no-audit --no-fund', { cwd: checkout, stdio: ['ignore', 'ignore', 'inherit'] });
  return checkout;
}

/**
 * Returns a recorder for a commit. A record is reused until the model, the options or `record.js` change.
 * @param {string} revision
 * @returns {Promise<Recorder>}
 */
export async function recorderForCommit(revision) {
  const checkout = buildCommit(git('rev-parse', '--verify', '--end-of-options', `${revision}^{commit}`));
  const library = await importLibrary(checkout);
  const recordingCode = readFileSync(new URL('record.js', import.meta.url));
  mkdirSync(join(checkout, 'records'), { recursive: true });
  return async (testCase) => {
    const inputs = createHash('sha256').update(recordingCode).update(readFileSync(testCase.file));
    const key = inputs.update(JSON.stringify(testCase.options)).digest('hex').slice(0, 12);
    const file = join(checkout, 'records', `${testCase.name}-${key}.json`);
    if (!existsSync(file)) writeFileSync(file, JSON.stringify(await recordCase(library, testCase)));
    return JSON.parse(readFileSync(file, 'utf8'));
  };
}

/**
 * Builds the working tree and returns a recorder for it. Its records are saved for inspection, and never reused.
 * @returns {Promise<Recorder>}
 */
export async function recorderForWorkingTree() {
  execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' });
  const library = await importLibrary('.');
  const records = resolve('build/records');
  mkdirSync(records, { recursive: true });
  return async (testCase) => {
    const text = JSON.stringify(await recordCase(library, testCase));
    writeFileSync(join(records, `${testCase.name}.json`), text);
    return JSON.parse(text);
  };
}
