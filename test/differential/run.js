/**
 * `npm run test:differential` compares default runs of generated models with a brute-force reference, and exits with 1
 * on any fault. It records each verdict at once, so the same command resumes a test that was interrupted.
 */
import { appendFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { range } from '../random-models/oracle/numerics.js';
import { digest, digestOfScripts, inProject } from './cache.js';
import { generate } from './grammar/generate.js';
import { VERDICTS, isFault } from './judge.js';
import { DEFAULT_SETTINGS, runTrials } from './pool.js';

/** A test in which more than this fraction of the models get no judgement has shown too little. It is a heuristic. */
const MAX_UNJUDGED_FRACTION = 0.05;

const wholeNumberFrom = (least) => (text) => {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  throw new InvalidArgumentError(`It must be a whole number of at least ${least}.`);
};
const absolute = (path) => resolve(path);

const { count, first, jobs, print, show, file, ...settings } = new Command('npm run test:differential --')
  .option('--count <n>', 'how many models to run', wholeNumberFrom(1), 500)
  .option('--first <n>', 'the number of the first model', wholeNumberFrom(0), 0)
  .option('--jobs <n>', 'how many models to run at once', wholeNumberFrom(1), availableParallelism())
  .option('--print <n>', 'print one model as YAML', wholeNumberFrom(0))
  .option('--show <n>', 'print one model, run it, and print all its numbers as comments', wholeNumberFrom(0))
  .option('--file <path>', 'do the same for a printed model that you have edited')
  .addOption(new Option('--backend <name>', 'where to run').choices(['cpu', 'gpu']).default(DEFAULT_SETTINGS.backend))
  .option('--paths <n>', 'the paths of each run', wholeNumberFrom(2), DEFAULT_SETTINGS.paths)
  .option('--to-error', 'run with --error, at the standard error of that many paths, and reduce every variance')
  .option('--seconds <n>', 'the processor time that a run may take', wholeNumberFrom(1), DEFAULT_SETTINGS.seconds)
  .option('--package <folder>', 'the built copy of sdegpu to test', absolute, DEFAULT_SETTINGS.package)
  .option('--references <folder>', 'where to keep the references', absolute, DEFAULT_SETTINGS.references)
  .parse()
  .opts();

/** Prints a model, runs it, and prints its numbers as YAML comments. Returns whether it has a fault. */
async function showOne(text) {
  console.log(text);
  const [{ verdict, text: reason, details = [], warnings = [] }] = await runTrials([text], settings);
  for (const line of [...details, ...warnings, `${verdict}: ${reason}`]) console.log(`# ${line}`);
  return isFault(verdict);
}

/** Returns the file of verdicts for this build of sdegpu, this version of the test and these settings. */
function journalFile() {
  const sources = [join(settings.package, 'dist'), inProject('test/differential')].map(digestOfScripts);
  return inProject(`build/differential/${digest(sources, settings)}.jsonl`);
}

/** Returns the outcomes in a journal. A line that an interruption cut short is left out. */
function readJournal(journal) {
  const lines = existsSync(journal) ? readFileSync(journal, 'utf8').split('\n') : [];
  return lines.flatMap((line) => {
    try {
      return JSON.parse(line);
    } catch {
      return [];
    }
  });
}

const median = (values) =>
  values.filter(Number.isFinite).sort((a, b) => a - b)[values.filter(Number.isFinite).length >> 1];

/** Prints the number of models with each verdict, and the power of the test. Returns whether the test failed. */
function summarise(outcomes) {
  const countOf = (verdict) => outcomes.filter((outcome) => outcome.verdict === verdict).length;
  console.log();
  for (const verdict of Object.values(VERDICTS)) console.log(`${String(countOf(verdict)).padStart(5)}  ${verdict}`);
  const [detectable, seconds] = ['detectable', 'seconds'].map((key) => median(outcomes.map((outcome) => outcome[key])));
  if (detectable) {
    console.log(`In the median model, the test detects an error in a mean of ${(100 * detectable).toFixed(1)}% of the`);
    console.log(`observable's root mean square, and a run takes ${seconds.toFixed(1)} s of processor time.`);
  }
  const unjudged = countOf(VERDICTS.slow) + countOf(VERDICTS.inconclusive);
  const isWeak = unjudged > MAX_UNJUDGED_FRACTION * outcomes.length + 1;
  if (isWeak) console.log(`${unjudged} of ${outcomes.length} models could not be judged, which is too many.`);
  return isWeak || outcomes.some(({ verdict }) => isFault(verdict));
}

/** Runs the chosen models that the journal lacks, and prints those not right. Returns whether the test failed. */
async function runMany() {
  const journal = journalFile();
  mkdirSync(dirname(journal), { recursive: true });
  console.log(`The verdicts are kept in ${journal}.`);
  const outcomes = new Map();
  const record = (outcome) => {
    outcomes.set(outcome.number, outcome);
    if (outcome.verdict !== VERDICTS.right) console.log(`${outcome.number}: ${outcome.verdict}: ${outcome.text}`);
  };
  const numbers = range(count).map((i) => first + i);
  for (const outcome of readJournal(journal)) if (numbers.includes(outcome.number)) record(outcome);
  const left = numbers.filter((number) => !outcomes.has(number));
  const report = (outcome, index) => {
    const numbered = { number: left[index], ...outcome };
    appendFileSync(journal, `\n${JSON.stringify(numbered)}`);
    record(numbered);
  };
  await runTrials(left.map(generate), settings, { jobs, report });
  return summarise([...outcomes.values()]);
}

if (print !== undefined) console.log(generate(print));
else if (show !== undefined) process.exitCode = Number(await showOne(generate(show)));
else if (file !== undefined) process.exitCode = Number(await showOne(readFileSync(file, 'utf8')));
else process.exitCode = Number(await runMany());
