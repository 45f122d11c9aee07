/** `npm run test:models` runs and judges many random models, or shows one in detail. It exits with 1 on any fault. */
import { Command, InvalidArgumentError, Option } from 'commander';
import { FAMILIES, draw, familyOf } from './draw.js';
import { describe, isFault, judgeTogether } from './judge.js';
import { sum } from './oracle/numerics.js';
import { BACKENDS, TIME_LIMIT_SECONDS, trial } from './trial.js';

function parseWholeNumber(text) {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

const { count, from, backend, only, show, seconds, reduce } = new Command('npm run test:models --')
  .option('--count <n>', 'how many models to run', parseWholeNumber, 300)
  .option('--from <n>', 'the number of the first model', parseWholeNumber, 0)
  .addOption(new Option('--backend <name>', 'where to run them').choices(BACKENDS).default('gpu'))
  .addOption(new Option('--only <family>', 'draw from one family').choices(FAMILIES))
  .option('--reduce', 'run with --variance-reduction on')
  .option('--show <n>', 'print one model as YAML, run it, and print all its numbers as comments', parseWholeNumber)
  .option(
    '--seconds <n>',
    'after this much processor time, run a model again with fewer paths',
    parseWholeNumber,
    TIME_LIMIT_SECONDS,
  )
  .parse()
  .opts();

/**
 * The paths of a run with `--reduce`. Its standard errors are so small that more would need very many steps.
 */
const REDUCED_PATHS = 8192;

/** Returns a model with the options that the command line adds. */
function drawWithOptions(number) {
  const drawn = draw(number);
  return reduce ? { ...drawn, options: { ...drawn.options, paths: REDUCED_PATHS, varianceReduction: 'on' } } : drawn;
}

/** Prints one model as YAML, runs it, and prints its numbers as YAML comments. Returns whether it has a fault. */
async function showOne(number) {
  const drawn = drawWithOptions(number);
  const flags = Object.entries(drawn.options).map(
    ([name, value]) => `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}${value === true ? '' : ` ${value}`}`,
  );
  console.log(`# Model ${number} (${drawn.family}): ${flags.join(' ')}\n${drawn.yaml}`);
  const { findings, numbers, result } = await trial(drawn, backend, seconds);
  const lines = [
    ...(result
      ? [`${result.backend}: --method ${result.method} --step ${result.step} --tol ${result.tol}`, ...result.warnings]
      : []),
    ...numbers.map((number) => `${number.excess > 1 ? 'Wrong' : 'Right'}: ${describe(number)}`),
    ...findings.map(({ kind, text }) => `${kind}: ${text}`),
  ];
  for (const line of lines) console.log(`# ${line}`);
  return findings.some(isFault);
}

/** Prints a table that counts the findings of each kind in each family. */
function summarise(verdicts) {
  const kinds = [...new Set(verdicts.flatMap(({ findings }) => findings.map(({ kind }) => kind)))].sort();
  const row = (group) => ({
    models: group.length,
    right: group.filter(({ findings }) => findings.every(({ kind }) => kind === 'costly')).length,
    ...Object.fromEntries(
      kinds.map((kind) => [
        kind,
        group.filter((verdict) => verdict.findings.some((finding) => finding.kind === kind)).length,
      ]),
    ),
    seconds: Math.round(sum(group.map(({ elapsedSeconds }) => elapsedSeconds))),
  });
  const byFamily = (only ? [only] : FAMILIES).map((name) => [
    name,
    row(verdicts.filter(({ family }) => family === name)),
  ]);
  console.table({ ...Object.fromEntries(byFamily), all: row(verdicts) });
}

/** Runs the chosen range of models, and prints the findings and a summary. Returns whether there is any fault. */
async function runMany() {
  const verdicts = [];
  for (let number = from; verdicts.length < count; number++) {
    const family = familyOf(number);
    if (only && family !== only) continue;
    const started = performance.now();
    const verdict = await trial(drawWithOptions(number), backend, seconds);
    verdicts.push({ ...verdict, family, elapsedSeconds: (performance.now() - started) / 1000 });
    for (const { kind, text } of verdict.findings) console.log(`${number} ${family}: ${kind}: ${text}`);
  }
  summarise(verdicts);
  const { spread, allowed, faults } = judgeTogether(verdicts);
  const ran = verdicts.filter(({ result }) => result?.backend === backend).length;
  console.log(`${ran} of ${count} models gave a result on the ${backend.toUpperCase()}.`);
  const [found, lower, upper] = [spread, ...allowed].map((z) => z.toFixed(2));
  if (spread) console.log(`The true errors are ${found} standard errors (rms); ${lower} to ${upper} is allowed.`);
  for (const fault of faults) console.log(fault);
  return faults.length > 0 || verdicts.some(({ findings }) => findings.some(isFault));
}

process.exitCode = Number(await (show === undefined ? runMany() : showOne(show)));
