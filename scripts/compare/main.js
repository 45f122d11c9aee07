// `npm run compare` shows that a refactoring changed nothing. For every case it records the plan, the generated kernels
// and a small CPU result with two builds, and it exits with status 1 if they differ in anything but wording and
// timings.
import { Command } from 'commander';
import { recorderForCommit, recorderForWorkingTree } from './builds.js';
import { casesInFolder, defaultCases } from './cases.js';
import { differencesBetween } from './differences.js';

/** One changed step alters every number of a result, so only the first few differences of each kind are printed. */
const MAX_PRINTED = 2;
const KINDS = ['plan', 'result', 'kernels'];

const program = new Command('npm run compare --')
  .description('Compare the plans, kernels and CPU results of two commits.')
  .argument('[prefix...]', 'compare only the cases whose names start with one of these')
  .option('--base <commit>', 'the commit to compare against', 'HEAD')
  .option('--head <commit>', 'the commit to compare (default: the working tree)')
  .option('--cases <folder>', "a folder with a cases.json, in place of the project's own cases")
  .option('--wording', 'also print the messages whose wording differs')
  .parse();
const options = program.opts();
const prefixes = program.args;

const cases = (options.cases ? casesInFolder(options.cases) : defaultCases()).filter(
  ({ name }) => prefixes.length === 0 || prefixes.some((prefix) => name.startsWith(prefix)),
);
if (cases.length === 0) program.error(`No case has a name that starts with ${prefixes.join(' or ')}.`);

const recordBase = await recorderForCommit(options.base);
const recordHead = await (options.head ? recorderForCommit(options.head) : recorderForWorkingTree());

/** @param {import('./differences.js').Difference} difference */
function print({ place, base, head }) {
  console.log(`    ${place}\n      base: ${JSON.stringify(base)}\n      head: ${JSON.stringify(head)}`);
}

const changedCases = { plan: 0, result: 0, kernels: 0 };
let kernelCount = 0;
for (const testCase of cases) {
  const base = await recordBase(testCase);
  const differences = differencesBetween(base, await recordHead(testCase));
  const ofKind = (kind) => differences.filter((difference) => difference.kind === kind);
  const changedKinds = KINDS.filter((kind) => ofKind(kind).length > 0);
  kernelCount += base.kernels?.length ?? 0;
  console.log(
    changedKinds.length ? `DIFFERS ${testCase.name}: ${changedKinds.join(', ')}` : `same    ${testCase.name}`,
  );
  for (const kind of changedKinds) {
    changedCases[kind]++;
    ofKind(kind).slice(0, MAX_PRINTED).forEach(print);
  }
  if (options.wording) ofKind('wording').forEach(print);
}

console.log(
  `Of ${cases.length} cases with ${kernelCount} kernels, ${changedCases.plan} differ in the plan, ` +
    `${changedCases.result} in the result and ${changedCases.kernels} in a kernel.`,
);
process.exitCode = KINDS.some((kind) => changedCases[kind] > 0) ? 1 : 0;
