/**
 * `npm run bench -- [JOB...] [--repeats N] [--baseline FOLDER]` measures the chosen jobs and prints a Markdown table.
 * It exits with 1 if a contender failed or gave a wrong answer.
 */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { CLI } from './contenders.js';
import { BUILD, type Job } from './job.js';
import { JOBS } from './jobs.js';
import { measure } from './measure.js';
import { formatReport, type MeasuredJob } from './table.js';

function parseCount(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1 up.');
  return Number(text);
}

/**
 * Returns the job with its `baseline` comparisons pointed at the checkout of sdegpu in `folder`. A job that measures
 * time and has no such comparison gains one.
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
  const isTimed = job.comparisons.some(({ measure }) => measure === 'speed' || measure === 'time');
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

async function run(names: string[], { repeats, baseline }: { repeats: number; baseline?: string }): Promise<void> {
  mkdirSync(BUILD, { recursive: true });
  const chosen = JOBS.filter((job) => (names.length > 0 ? names.includes(job.name) : !job.onRequest));
  const results: MeasuredJob[] = [];
  for (const job of chosen.map((job) => (baseline ? withBaseline(job, baseline) : job)))
    results.push({ job, outcomes: await measure(job, repeats) });
  console.log(formatReport(results, repeats));
  const problems = results.flatMap(({ outcomes }) => [...outcomes.values()].flatMap(({ problem }) => problem ?? []));
  if (problems.some(({ kind }) => kind !== 'absent')) process.exitCode = 1;
}

await new Command('npm run bench --')
  .description('Time sdegpu beside its peers, and print a Markdown table.')
  .addArgument(new Argument('[jobs...]', 'the jobs to run').choices(JOBS.map(({ name }) => name)))
  .option('--repeats <n>', 'runs of each contender', parseCount, 3)
  .option('--baseline <folder>', 'also time another built checkout, such as that of a release')
  .action(run)
  .parseAsync();
