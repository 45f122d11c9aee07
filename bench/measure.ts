/** Measures a job: runs each of its contenders as a separate process, reads the figures, and checks the answers. */
import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';
import type { Answer, Comparison, Contender, Job, Tool } from './job.js';
import { METERS } from './meters.js';

type Measure = Comparison['measure'];

/** The measurements from one run of a contender. */
export interface Sample {
  /** The value of each measure. A time runs from launch to exit, and includes the contender's scaling. */
  readonly figures: ReadonlyMap<Measure, number>;
  readonly answer?: Answer;
}

/** The results of all the runs of one contender. */
export interface Outcome {
  readonly samples: Sample[];
  /**
   * The reason that the contender has no figures: a tool is `absent`, the process `failed` or was `stopped` at the time
   * limit, or its answer was `wrong`. Only `absent` leaves the benchmark's exit status at 0.
   */
  problem?: { readonly kind: 'absent' | 'failed' | 'stopped' | 'wrong'; readonly detail: string };
}

/** The result of preparing each tool, so that none is prepared twice. Undefined means that the tool is ready. */
const preparedTools = new Map<Tool, Outcome['problem']>();

/** Matches the lines that follow the message of an uncaught error in Node: its stack, and Node's version. */
const NODE_TRAILER = /^(\s+at |Node\.js v|\s*$)/;

/** Describes a failed process by the last three lines of its standard error, or else by the error's message. */
export function describeFailure(error: unknown): NonNullable<Outcome['problem']> {
  const { stderr, message } = error as Error & { stderr?: string | Buffer };
  const lines = (String(stderr ?? '').trim() || message).split('\n').filter((line) => !NODE_TRAILER.test(line));
  return {
    kind: 'failed',
    detail: lines
      .slice(-3)
      .map((line) => line.trim())
      .join(' '),
  };
}

/** Checks that a tool is installed and builds its files. Returns the problem, if there is one. */
function prepareTool({ name, system, prepare }: Tool): Outcome['problem'] {
  if (system && spawnSync(system.detect[0], system.detect.slice(1)).status !== 0) {
    const reason = system.install ? `is not installed; \`${system.install}\` installs it` : 'was not found';
    return { kind: 'absent', detail: `${name} ${reason}` };
  }
  try {
    prepare?.();
    return undefined;
  } catch (error) {
    return describeFailure(error);
  }
}

/** Prepares the tools that are not prepared yet, and returns the first problem with any of them. */
function prepareTools(tools: readonly Tool[]): Outcome['problem'] {
  for (const tool of tools) if (!preparedTools.has(tool)) preparedTools.set(tool, prepareTool(tool));
  return tools.map((tool) => preparedTools.get(tool)).find(Boolean);
}

/** Runs a contender without timing it, and returns its answer unchecked. It throws if the run fails. */
export async function untimedAnswer(contender: Contender, deadline?: AbortSignal): Promise<Answer> {
  const problem = prepareTools(contender.needs);
  if (problem) throw new Error(problem.detail);
  return (await runOnce(contender, contender.command, [], deadline)).answer!;
}

/** Returns the seconds to add to a process's elapsed time so that it stands for the full job on all cores. */
function scalingCorrection({ scaling }: Contender, answer: Answer | undefined, elapsed: number): number {
  if (!answer || !scaling) return 0;
  const replacedSeconds = scaling.isTotal ? elapsed : answer.seconds;
  return answer.seconds * scaling.factor(answer) - replacedSeconds;
}

/** Runs one command of a contender, under the meters that the measures need. */
async function runOnce(
  contender: Contender,
  command: readonly string[],
  measures: readonly Measure[],
  deadline?: AbortSignal,
): Promise<Sample> {
  let meteredCommand = command;
  for (const measure of measures) meteredCommand = METERS[measure]?.wrap?.(meteredCommand) ?? meteredCommand;
  const [program, ...args] = meteredCommand;
  const env = { ...process.env, ...contender.env };
  deadline?.throwIfAborted();
  const start = performance.now();
  const { stdout } = await promisify(execFile)(program, args, {
    maxBuffer: 2 ** 28,
    env,
    signal: deadline,
    killSignal: 'SIGKILL',
  });
  const elapsed = (performance.now() - start) / 1000;
  const answer: Answer | undefined = contender.check && ((await contender.readAnswer?.()) ?? JSON.parse(stdout));
  const seconds = elapsed + scalingCorrection(contender, answer, elapsed);
  const figures = new Map(measures.map((measure) => [measure, METERS[measure]?.read(answer) ?? seconds]));
  return { figures, answer };
}

/** Measures a contender once, with its services running, and subtracts the figures of its smaller run if it has one. */
async function takeSample(contender: Contender, measures: readonly Measure[], deadline?: AbortSignal): Promise<Sample> {
  const stop = await contender.startServices?.();
  try {
    const fullRun = await runOnce(contender, contender.command, measures, deadline);
    if (!contender.subtract) return fullRun;
    const { figures } = await runOnce(contender, contender.subtract, measures, deadline);
    return {
      ...fullRun,
      figures: new Map([...fullRun.figures].map(([key, value]) => [key, value - figures.get(key)!])),
    };
  } finally {
    await stop?.();
  }
}

/** Adds one sample to the outcome, or records why the run failed or its answer was wrong. */
async function addSample(
  outcome: Outcome,
  contender: Contender,
  measures: readonly Measure[],
  deadline?: AbortSignal,
): Promise<void> {
  try {
    const sample = await takeSample(contender, measures, deadline);
    const mistakes = (sample.answer && contender.check?.(sample.answer)) ?? [];
    if (mistakes.length > 0) outcome.problem = { kind: 'wrong', detail: mistakes.join('; ') };
    else outcome.samples.push(sample);
  } catch (error) {
    outcome.problem = deadline?.aborted
      ? { kind: 'stopped', detail: 'the time limit had passed' }
      : describeFailure(error);
  }
}

/**
 * Runs each contender `repeats` times, or until the deadline. The runs are interleaved, so that a slow period affects
 * all of them alike.
 */
export async function measure(job: Job, repeats: number, deadline?: AbortSignal): Promise<Map<Contender, Outcome>> {
  const measures = [...new Set(job.comparisons.map(({ measure }) => measure))];
  const meterTools = measures.flatMap((measure) => METERS[measure]?.needs ?? []);
  const outcomes = new Map<Contender, Outcome>();
  for (const contender of [job.ours, ...job.comparisons.map(({ against }) => against)]) {
    if (typeof contender === 'object')
      outcomes.set(contender, { samples: [], problem: prepareTools([...contender.needs, ...meterTools]) });
  }
  for (let round = 1; round <= repeats; round++) {
    for (const [contender, outcome] of outcomes) {
      if (!outcome.problem) await addSample(outcome, contender, measures, deadline);
      const progress = outcome.problem?.kind ?? outcome.samples[round - 1].figures.get(measures[0])?.toFixed(2);
      console.error(`${job.name} ${round}/${repeats}: ${contender.label} ${progress}`);
    }
  }
  return outcomes;
}
