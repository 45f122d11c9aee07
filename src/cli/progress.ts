/** Shows a progress bar on standard error during a long run, with the paths that are done and the time that is left. */
import type { Progress } from '../run/result.js';
import { formatCount } from '../util/text.js';

/** The bar appears only after this delay, so that a short run does not make it flicker. */
const DELAY_MS = 400;

/** Updates the bar. `note` is extra text to show after the counts. */
export type UpdateProgress = (progress: Pick<Progress, 'paths' | 'total'>, note?: string) => void;

/**
 * Returns the `onProgress` option that updates a bar, if there is one. For a run on a queue, the bar shows the workers.
 */
export function progressCallback(updateBar?: UpdateProgress): ((progress: Progress) => void) | undefined {
  if (!updateBar) return undefined;
  return (progress) => updateBar(progress, progress.workers === undefined ? undefined : `workers: ${progress.workers}`);
}

/** Formats a duration in seconds up to 90 seconds, in minutes up to 90 minutes, and then in hours. */
function formatDuration(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return `${(seconds / 3600).toFixed(1)} h`;
}

/**
 * Runs `work`, and passes it a function that updates the bar. If standard error is not a terminal, there is neither.
 */
export async function withProgress<T>(work: (onProgress?: UpdateProgress) => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY) return work();
  const { SingleBar } = await import('cli-progress');
  // Line wrapping and the cursor are left alone, so that Ctrl+C leaves the terminal as it was.
  const bar = new SingleBar({
    format: '{bar} {percentage}%  {text}',
    barsize: 24,
    barCompleteChar: '█',
    barIncompleteChar: '░',
    clearOnComplete: true,
    linewrap: true,
  });
  let isShown = false;
  const timer = setTimeout(() => {
    isShown = true;
    bar.start(1, 0, { text: 'choosing the time step' });
  }, DELAY_MS);

  // The speed is measured from the first update, so that it excludes planning and any paths from a checkpoint.
  let firstUpdate: { time: number; paths: number } | undefined;
  const update: UpdateProgress = ({ paths, total }, note) => {
    firstUpdate ??= { time: performance.now(), paths };
    if (!isShown) return;
    const pathsPerSecond = (1000 * (paths - firstUpdate.paths)) / (performance.now() - firstUpdate.time);
    const parts = [`${formatCount(paths)} of ${formatCount(total)} paths`];
    if (pathsPerSecond > 0) parts.push(`${formatDuration((total - paths) / pathsPerSecond)} left`);
    if (note) parts.push(note);
    bar.update(paths / total, { text: parts.join(', ') });
  };
  try {
    return await work(update);
  } finally {
    clearTimeout(timer);
    bar.stop();
  }
}
