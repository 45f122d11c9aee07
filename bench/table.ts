/** Formats the benchmark's measurements as a Markdown table, with notes below it. */
import { cpus } from 'node:os';
import { CORES } from './contenders.js';
import type { Comparison, Contender, Job } from './job.js';
import type { Outcome } from './measure.js';

/** A job and the outcome of each of its contenders. */
export interface MeasuredJob {
  readonly job: Job;
  readonly outcomes: ReadonlyMap<Contender, Outcome>;
  /** The number of runs of each contender. */
  readonly repeats: number;
}

const formatNumber = (value: number): string => Number(value.toPrecision(3)).toLocaleString('en-US');
const tableLine = (cells: readonly string[]): string => `| ${cells.join(' | ')} |`;

function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

const UNITS = { speed: ' s', time: ' s', javascript: ' s of JavaScript', memory: ' MB', 'read-backs': ' read-backs' };

/** One side of a comparison. `value` is the median figure, or NaN if there is none, and `text` is its cell. */
interface Side {
  readonly label: string;
  readonly value: number;
  readonly text: string;
}

function sideOf(contender: Comparison['against'], measure: Comparison['measure'], { outcomes }: MeasuredJob): Side {
  // With nothing to compare against, dividing by 1 makes the target apply to sdegpu's figure itself.
  if (!contender) return { label: '', value: 1, text: '' };
  if (contender === 'baseline') return { label: 'the baseline', value: NaN, text: 'needs `--baseline`' };
  const { samples, problem } = outcomes.get(contender)!;
  if (problem) return { label: contender.label, value: NaN, text: problem.kind };
  const value = median(samples.map(({ figures }) => figures.get(measure)!));
  const gpu = samples[0].answer?.gpu;
  const label = gpu ? `${contender.label} on ${gpu}` : contender.label;
  return { label, value, text: `${formatNumber(value)}${UNITS[measure]}` };
}

/** Returns the table's row for one comparison. */
function row(measured: MeasuredJob, { against, measure, target, work = 1 }: Comparison): string {
  const ours = sideOf(measured.job.ours, measure, measured);
  const theirs = sideOf(against, measure, measured);
  const cost = ours.value / work / theirs.value;
  const isSpeed = measure === 'speed';
  const ratio = isSpeed ? 1 / cost : cost;
  const hasRatio = Number.isFinite(ratio);
  const quantity = measure === 'javascript' ? 'time' : measure;
  const ratioCell = hasRatio && against ? `${formatNumber(ratio)} × the ${quantity}` : '';
  let targetCell = '';
  let verdictCell = '';
  if (target !== undefined) {
    targetCell = `${isSpeed ? '≥' : '≤'} ${formatNumber(target)}`;
    const isMet = isSpeed ? ratio >= target : ratio <= target;
    if (hasRatio) verdictCell = isMet ? 'met' : 'missed';
  }
  return tableLine([
    measured.job.name,
    ours.label,
    ours.text,
    theirs.label,
    theirs.text,
    ratioCell,
    targetCell,
    verdictCell,
  ]);
}

/** Returns a job's notes as list items: its own note, any problem with a contender, and any scaling of a time. */
function notes({ job, outcomes }: MeasuredJob): string[] {
  const contenderNotes = [...outcomes].flatMap(([{ label, scaling }, { problem }]) => {
    if (problem) return [problem.kind === 'absent' ? problem.detail : `${label} ${problem.kind}: ${problem.detail}`];
    return scaling ? [`${label} ${scaling.note}`] : [];
  });
  return [...(job.note ? [`${job.name}: ${job.note}`] : []), ...contenderNotes].map((note) => `- ${note}.`);
}

/** Returns the full report: a description of the machine, the table, and the notes. */
export function formatReport(results: readonly MeasuredJob[]): string {
  const samples = results.flatMap(({ outcomes }) => [...outcomes.values()].flatMap(({ samples }) => samples));
  const answers = samples.flatMap(({ answer }) => answer?.sweep ?? answer ?? []);
  const devices = new Set(answers.flatMap(({ backend, device }) => (backend === 'gpu' ? [device?.name] : [])));
  const repeats = [...new Set(results.map(({ repeats }) => repeats))].join(' or ');
  const header = ['Job', 'sdegpu', 'Median', 'Against', 'Median', 'Ratio', 'Target', 'Verdict'];
  return [
    `WebGPU device: ${[...devices].join(', ') || 'none reported'}. CPU: ${cpus()[0]?.model.trim()}, ${CORES} cores. ` +
      `Node ${process.versions.node}. Whole processes were timed unless a note says otherwise, ` +
      `${repeats} of each, and every answer was checked.`,
    '',
    tableLine(header),
    tableLine(header.map(() => '---')),
    ...results.flatMap((measured) => measured.job.comparisons.map((comparison) => row(measured, comparison))),
    '',
    ...new Set(results.flatMap(notes)),
  ].join('\n');
}
