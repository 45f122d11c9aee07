/** Meters for the figures other than elapsed time: peak memory, time in JavaScript, and read-backs from the GPU. */
import { readFileSync } from 'node:fs';
import type { Profiler } from 'node:inspector';
import { total } from '../src/util/numbers.js';
import { BUILD, type Answer, type Figure, type Tool } from './job.js';

/** A way to measure one figure of a process. */
export interface Meter {
  readonly needs?: Tool;
  /** Returns the command, changed so that it records the figure. */
  wrap?(command: readonly string[]): string[];
  /** Returns the figure after the process has exited. */
  read(answer?: Answer): number;
}

const PEAK_FILE = `${BUILD}/peak-kilobytes`;
const PEAK_WRAPPER = ['/usr/bin/time', '--format=%M', `--output=${PEAK_FILE}`];
const PROFILE = 'run.cpuprofile';
/**
 * A module that makes Node report one core. Node profiles only its main thread, and with one core sdegpu starts no
 * worker threads.
 */
const ONE_THREAD = `data:text/javascript,${encodeURIComponent(
  "import os from 'os'; import m from 'module'; os.availableParallelism = () => 1; m.syncBuiltinESMExports();",
)}`;

/**
 * Matches the source lines whose time does not count as JavaScript, although V8 charges it to the calling script. A
 * software adapter does all its work inside `queue.submit`, and `Atomics.wait` sleeps.
 */
const EXCLUDED_CALLS = /queue\.submit\(|Atomics\.wait\(/;

/** Returns the number of a profile node's samples that count as time in JavaScript. */
function scriptTicks({ callFrame, hitCount = 0, positionTicks = [] }: Profiler.ProfileNode): number {
  if (callFrame.lineNumber < 0) return callFrame.functionName === '(garbage collector)' ? hitCount : 0;
  if (!hitCount || !callFrame.url.startsWith('file:')) return hitCount;
  const lines = readFileSync(new URL(callFrame.url), 'utf8').split('\n');
  return hitCount - total(positionTicks.map(({ line, ticks }) => (EXCLUDED_CALLS.test(lines[line - 1]) ? ticks : 0)));
}

/**
 * Returns the seconds that the profiled run spent in JavaScript, WebAssembly and garbage collection. Waiting and the
 * time inside the driver's queue are excluded.
 */
function javascriptSeconds(): number {
  const { nodes, startTime, endTime }: Profiler.Profile = JSON.parse(readFileSync(`${BUILD}/${PROFILE}`, 'utf8'));
  const fraction = total(nodes.map(scriptTicks)) / total(nodes.map(({ hitCount = 0 }) => hitCount));
  return (fraction * (endTime - startTime)) / 1e6;
}

/** The meter for each measure. A measure that has none is read from the clock. */
export const METERS: Partial<Record<Figure | 'speed', Meter>> = {
  memory: {
    needs: { name: 'GNU time', system: { detect: [...PEAK_WRAPPER, 'true'], install: 'apt-get install time' } },
    wrap: (command) => [...PEAK_WRAPPER, ...command],
    read: () => (Number(readFileSync(PEAK_FILE, 'utf8')) * 1024) / 1e6,
  },
  javascript: {
    wrap: ([node, ...args]) => [
      node,
      '--cpu-prof',
      `--cpu-prof-dir=${BUILD}`,
      `--cpu-prof-name=${PROFILE}`,
      '--import',
      ONE_THREAD,
      ...args,
    ],
    read: javascriptSeconds,
  },
  'read-backs': { wrap: (command) => [...command, '--timings'], read: (answer) => answer?.timings?.readBacks ?? NaN },
};
