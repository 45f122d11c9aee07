/**
 * `npm run bench -- [JOB...] [--repeats N] [--baseline FOLDER]` measures the chosen jobs and prints a Markdown table.
 * It exits with 1 if a contender failed, ran out of time or gave a wrong answer.
 */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { CLI } from './contenders.js';
import { BUILD, type DeferredJobs, type Job } from './job.js';
import { JOBS } from './jobs.js';
import { describeFailure, measure } from './measure.js';
import { formatReport, type MeasuredJob } from './table.js';

const DEFAULT_REPEATS = 3;

interface Options {
  readonly repeats?: number;
  readonly baseline?: string;
}

function parseCount(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1 up.');
  return Number(text);
}

/**
 * Returns the job with its `baseline` comparisons pointed at the checkout of sdegpu in `folder`. A job that times the
 * command line and has no such comparison gains one.
 */
function withBaseline(job: Job, folder: string): Job {
  const inBaseline = (command: readonly string[]): string[] =>
    command.map((word) => (word === CLI[1] ? join(folder, word) : word));
  const { command, subtract } = job.ours;
  const baseline = {
    ...job.ours,
    label: 'the baseline',
    command: inBaseline(command),
    subtract: subtract && inBaseline(subtract),
  };
  const isTimed =
    command.includes(CLI[1]) && job.comparisons.some(({ measure }) => measure === 'speed' || measure === 'time');
  const hasBaseline = job.comparisons.some(({ against }) => against === 'baseline');
  const comparisons = [
    ...job.comparisons,
    ...(isTimed && !hasBaseline ? [{ against: 'baseline', measure: 'speed' } as const] : []),
  ];
  return {
    ...job,
    comparisons: comparisons.map((row) => (row.against === 'baseline' ? { ...row, against: baseline } : row)),
  };
}

/** Measures one entry of the list of jobs. If its jobs cannot be built, it reports the failure and returns none. */
async function measureEntry(entry: Job | DeferredJobs, options: Options): Promise<MeasuredJob[]> {
  const deferred: DeferredJobs = 'create' in entry ? entry : { name: entry.name, create: async () => [entry] };
  const repeats = options.repeats ?? deferred.repeats ?? DEFAULT_REPEATS;
  // A baseline at most doubles the number of runs.
  const rounds = repeats * (options.baseline ? 2 : 1);
  const deadline = deferred.timeLimit ? AbortSignal.timeout(1000 * deferred.timeLimit * rounds) : undefined;
  const jobs = await deferred.create(deadline).catch((error) => {
    console.error(`${entry.name} could not be set up: ${describeFailure(error).detail}`);
    process.exitCode = 1;
    return [];
  });
  const results: MeasuredJob[] = [];
  for (const job of jobs.map((job) => (options.baseline ? withBaseline(job, options.baseline) : job)))
    results.push({ job, repeats, outcomes: await measure(job, repeats, deadline) });
  return results;
}

async function run(names: string[], options: Options): Promise<void> {
  mkdirSync(BUILD, { recursive: true });
  const chosen = JOBS.filter((job) => (names.length > 0 ? names.includes(job.name) : !job.onRequest));
  const results: MeasuredJob[] = [];
  for (const entry of chosen) results.push(...(await measureEntry(entry, options)));
  if (results.length > 0) console.log(formatReport(results));
  const problems = results.flatMap(({ outcomes }) => [...outcomes.values()].flatMap(({ problem }) => problem ?? []));
  if (problems.some(({ kind }) => kind !== 'absent')) process.exitCode = 1;
}

await new Command('npm run bench --')
  .description('Time sdegpu beside its peers, and print a Markdown table.')
  .addArgument(new Argument('[jobs...]', 'the jobs to run').choices(JOBS.map(({ name }) => name)))
  .option('--repeats <n>', `runs of each contender (default: ${DEFAULT_REPEATS}, or 1 for gpu)`, parseCount)
  .option('--baseline <folder>', 'also time another built checkout, such as that of a release')
  .action(run)
  .parseAsync();
