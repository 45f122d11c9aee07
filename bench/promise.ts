/**
 * `npm run bench:promise -- [JOB...] [--seeds N]` tests whether `--error` delivers the requested error. It runs each
 * job with many seeds, and prints the root mean square of the true error, relative to the requested error and to the
 * reported standard error.
 */
import { readFileSync } from 'node:fs';
import { Argument, Command } from 'commander';
import { parseModel, simulate } from '../src/hosts/node/index.js';
import { total, upTo } from '../src/util/numbers.js';
import { estimate } from './answers.js';
import { exactMean, ERROR_PROBLEMS, type ErrorProblem } from './error-jobs.js';

/** The target errors of the timed jobs are multiplied by this, so that each run takes about a second. */
const ERROR_FACTOR = 4;

const JOBS: readonly ErrorProblem[] = [
  ...ERROR_PROBLEMS.map((problem) => ({ ...problem, error: ERROR_FACTOR * problem.error })),
  { name: 'digital', args: 'bench/models/digital.yaml', error: 1e-3, known: [exactMean('digital', 0.6003407786)] },
  { name: 'rare', args: 'bench/models/rare.yaml', error: 2e-5, known: [exactMean('rare', 3.72624828e-4)] },
];

/** The true error of one mean, divided by the requested error and by the reported standard error. */
type ErrorRatios = readonly [toRequested: number, toReported: number];

/** Runs a job with one seed, and returns the true error of each mean whose exact value is known. */
async function measureErrors({ args, error, known }: ErrorProblem, seed: number): Promise<ErrorRatios[]> {
  const model = parseModel(readFileSync(args.endsWith('.yaml') ? args : `models/${args}.yaml`));
  const result = await simulate(model, { error, seed });
  for (const warning of result.warnings) console.error(`${args}, seed ${seed}: ${warning}`);
  return known.map((expected) => {
    const [value, standardError] = estimate(result, expected);
    return [(value - expected.value) / error, (value - expected.value) / standardError];
  });
}

const rootMeanSquare = (values: readonly number[]): number =>
  Math.sqrt(total(values.map((x) => x * x)) / values.length);
const summarise = (ratios: readonly ErrorRatios[]): ErrorRatios => [
  rootMeanSquare(ratios.map(([toRequested]) => toRequested)),
  rootMeanSquare(ratios.map(([, toReported]) => toReported)),
];
const row = (name: string, error: string, ratios: ErrorRatios): string =>
  `| ${[name, error, ...ratios.map((ratio) => ratio.toFixed(2))].join(' | ')} |`;

async function run(names: string[], { seeds }: { seeds: string }): Promise<void> {
  console.log(
    '| Job | `--error` | True error / requested error | True error / standard error |\n| --- | --- | --- | --- |',
  );
  const pooled: ErrorRatios[] = [];
  for (const job of JOBS.filter(({ name }) => !names.length || names.includes(name))) {
    const runs: ErrorRatios[][] = [];
    for (const i of upTo(Number(seeds))) runs.push(await measureErrors(job, i + 1));
    // One mean determines when a run stops, and the others end up more accurate than requested. So the mean with the
    // largest error represents the job.
    const byMean = job.known.map((_, k) => summarise(runs.map((errors) => errors[k])));
    const worst = byMean.reduce((a, b) => (b[0] > a[0] ? b : a));
    pooled.push(worst);
    console.log(row(job.name, String(job.error), worst));
  }
  console.log(row('All', '', summarise(pooled)));
}

await new Command('npm run bench:promise --')
  .addArgument(new Argument('[jobs...]', 'the jobs to run').choices(JOBS.map(({ name }) => name)))
  .option('--seeds <n>', 'runs of each job', '40')
  .action(run)
  .parseAsync();
