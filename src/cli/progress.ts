import { formatCount } from '../report/number-format.js';
import type { Progress } from '../run/result.js';

/** A run that ends sooner shows no bar. */
const DELAY_MS = 400;

function duration(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** Runs `work` with a progress bar on standard error, if that is a terminal. */
export async function withProgress<T>(
  work: (onProgress?: (progress: Pick<Progress, 'paths' | 'total'>, note?: string) => void) => Promise<T>,
): Promise<T> {
  if (!process.stderr.isTTY) return work();
  const { SingleBar } = await import('cli-progress');
  // Line wrapping and the cursor are left alone, so that Ctrl-C leaves the terminal as it was.
  const bar = new SingleBar({
    format: '{bar} {percentage}%  {text}',
    barsize: 24,
    barCompleteChar: '█',
    barIncompleteChar: '░',
    clearOnComplete: true,
    linewrap: true,
  });
  let isShown = false;
  let first: { at: number; paths: number } | undefined;
  const timer = setTimeout(() => {
    isShown = true;
    bar.start(1, 0, { text: 'choosing the resolution' });
  }, DELAY_MS);
  try {
    return await work(({ paths, total }, note) => {
      first ??= { at: performance.now(), paths };
      const rate = (1000 * (paths - first.paths)) / (performance.now() - first.at);
      const left = rate > 0 ? `, ${duration((total - paths) / rate)} left` : '';
      if (isShown)
        bar.update(paths / total, {
          text: `${formatCount(paths)} of ${formatCount(total)} paths${left}${note ? `, ${note}` : ''}`,
        });
    });
  } finally {
    clearTimeout(timer);
    bar.stop();
  }
}
