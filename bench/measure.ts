/** Runs a job's contenders in turn, as whole processes. */
import { execFile, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { BUILD, type Answer, type Contender, type Job, type Tool } from './job.js';

export interface Sample {
  /** From launch to exit, after the contender's scaling. */
  readonly seconds: number;
  readonly megabytes?: number;
  readonly answer?: Answer;
}

export interface Outcome {
  readonly samples: Sample[];
  /** Why the contender has no figure. Only `absent` leaves the benchmark's exit status at 0. */
  trouble?: { readonly kind: 'absent' | 'failed' | 'wrong'; readonly detail: string };
}

const PEAK_FILE = `${BUILD}/peak-kilobytes`;
const PEAK_WRAPPER = ['/usr/bin/time', '--format=%M', `--output=${PEAK_FILE}`];
const gnuTime: Tool = {
  name: 'GNU time',
  system: { probe: [...PEAK_WRAPPER, 'true'], install: 'apt-get install time' },
};

const readiness = new Map<Tool, Outcome['trouble']>();

function failure(error: unknown): Outcome['trouble'] {
  const { stderr, message } = error as Error & { stderr?: string | Buffer };
  return { kind: 'failed', detail: (String(stderr ?? '').trim() || message).split('\n').slice(-3).join(' ') };
}

function makeReady({ name, system, prepare }: Tool): Outcome['trouble'] {
  if (system && spawnSync(system.probe[0], system.probe.slice(1)).status !== 0) {
    return { kind: 'absent', detail: `${name} is not installed; \`${system.install}\` installs it` };
  }
  try {
    prepare?.();
    return undefined;
  } catch (error) {
    return failure(error);
  }
}

function obstacle(tools: readonly Tool[]): Outcome['trouble'] {
  for (const tool of tools) if (!readiness.has(tool)) readiness.set(tool, makeReady(tool));
  return tools.map((tool) => readiness.get(tool)).find(Boolean);
}

async function sample(contender: Contender, withMemory: boolean): Promise<Sample> {
  const [program, ...words] = [...(withMemory ? PEAK_WRAPPER : []), ...contender.command];
  const stop = await contender.beside?.();
  try {
    const start = performance.now();
    const { stdout } = await promisify(execFile)(program, words, { maxBuffer: 2 ** 28 });
    const elapsed = (performance.now() - start) / 1000;
    const answer: Answer | undefined = contender.faults && JSON.parse(stdout);
    const added = answer && contender.scaling ? answer.seconds * (contender.scaling.factor(answer) - 1) : 0;
    const megabytes = withMemory ? (Number(readFileSync(PEAK_FILE, 'utf8')) * 1024) / 1e6 : undefined;
    return { seconds: elapsed + added, megabytes, answer };
  } finally {
    await stop?.();
  }
}

async function extend(outcome: Outcome, contender: Contender, withMemory: boolean): Promise<void> {
  try {
    const next = await sample(contender, withMemory);
    const faults = (next.answer && contender.faults?.(next.answer)) ?? [];
    if (faults.length > 0) outcome.trouble = { kind: 'wrong', detail: faults.join('; ') };
    else outcome.samples.push(next);
  } catch (error) {
    outcome.trouble = failure(error);
  }
}

/** Interleaves the contenders, so that a slow spell of the machine falls on all of them. */
export async function measure(job: Job, repeats: number): Promise<Map<Contender, Outcome>> {
  const withMemory = job.comparisons.some(({ measure }) => measure === 'memory');
  const outcomes = new Map<Contender, Outcome>();
  for (const contender of [job.ours, ...job.comparisons.map(({ against }) => against)]) {
    outcomes.set(contender, { samples: [], trouble: obstacle([...contender.needs, ...(withMemory ? [gnuTime] : [])]) });
  }
  for (let round = 1; round <= repeats; round++) {
    for (const [contender, outcome] of outcomes) {
      if (!outcome.trouble) await extend(outcome, contender, withMemory);
      const { trouble, samples } = outcome;
      const news = trouble ? trouble.kind : `${samples[round - 1].seconds.toFixed(2)} s`;
      console.error(`${job.name} ${round}/${repeats}: ${contender.label} ${news}`);
    }
  }
  return outcomes;
}
