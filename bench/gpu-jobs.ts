/**
 * The short set of jobs that `npm run bench -- gpu` runs. It first measures the adapter's speed, and sizes the jobs so
 * that they take about as long on a large GPU as on a software adapter.
 */
import { matches, paperMoments } from './answers.js';
import { diffraxEuler, EULER, EULER_MOMENTS, handWrittenEuler, jaxPlatform, sdegpu } from './contenders.js';
import { HESTON_CALL, runToError } from './error-jobs.js';
import { calibration } from './feature-jobs.js';
import type { Comparison, DeferredJobs, Job } from './job.js';
import { untimedAnswer } from './measure.js';
import { preparedJob } from './prepared-job.js';
import { CIR_GRID, cirSweeps } from './sweep-jobs.js';

/** With this flag a run fails if it cannot use the adapter, instead of falling back to the CPU. */
const ON_GPU = '--backend gpu';
/** The least acceptable speed, as a share of the CUDA kernel's. */
const CUDA_TARGET = 0.7;
/** The seconds of stepping that a job is sized for. A start-up of 3 s is then a tenth of it. */
const STEPPING_SECONDS = 30;
/** The most paths that the hand-written peers accept. */
const MAX_PATHS = 4e9;
/** The fewest paths at a point of the sweep. With far fewer, the errors that the check assumes would not be normal. */
const MIN_PATHS_PER_POINT = 256;
/** A difference between two runs' times that is well above their jitter. It is a heuristic. */
const MEASURABLE_SECONDS = 2;

const checkCir = matches(paperMoments('cir'));
const roundToTwoDigits = (value: number): number => Number(value.toPrecision(2));

/**
 * Returns the paths of `cir` that the adapter runs in a second. It runs four times as many paths each time, until a run
 * takes measurably longer than the one before. The difference between the two is free of start-up time.
 */
async function measurePathsPerSecond(deadline?: AbortSignal): Promise<number> {
  let previous = { paths: 0, seconds: Infinity };
  for (let paths = 2 ** 13; ; paths *= 4) {
    const { seconds, device } = await untimedAnswer(sdegpu(`cir --paths ${paths} ${ON_GPU}`, checkCir), deadline);
    console.error(`gpu: ${paths} paths take ${seconds.toFixed(2)} s on ${device?.name}`);
    const extraSeconds = seconds - previous.seconds;
    if (extraSeconds >= MEASURABLE_SECONDS) return (paths - previous.paths) / extraSeconds;
    if (paths >= MAX_PATHS) return paths / seconds;
    previous = { paths, seconds };
  }
}

/**
 * Returns the target error for `heston-call`, if a job has time for `paths` paths of `cir`. On llvmpipe an error of
 * 0.004 takes about as long as 300,000 such paths (docs/speed.md), and the cost is assumed to grow as 1/error². The
 * target applies to the mean of S too, which is about 100. The floor keeps it at 40 times the f32 epsilon of that mean.
 */
const targetError = (paths: number): number => Math.max(5e-4, roundToTwoDigits(0.004 * Math.sqrt(3e5 / paths)));

/** Returns the jobs for an adapter that runs `paths` paths of `cir` in `STEPPING_SECONDS`. */
function sizedJobs(paths: number): Job[] {
  const againstPeers: Comparison[] = [
    { against: handWrittenEuler('CUDA', paths, 'all', matches(EULER_MOMENTS)), measure: 'speed', target: CUDA_TARGET },
    { against: diffraxEuler(paths, jaxPlatform()), measure: 'speed' },
  ];
  const pathsPerPoint = Math.max(MIN_PATHS_PER_POINT, roundToTwoDigits(paths / CIR_GRID.points.length));
  const [sweep, cudaSweep] = cirSweeps('CUDA', pathsPerPoint, `${EULER} ${ON_GPU}`);
  const toError = runToError({ args: `heston-call ${ON_GPU}`, error: targetError(paths), known: [HESTON_CALL] });
  return [
    { name: 'gpu-cir', ours: sdegpu(`cir --paths ${paths} ${ON_GPU}`, checkCir), comparisons: againstPeers },
    {
      name: 'gpu-euler',
      ours: sdegpu(`cir --paths ${paths} ${EULER} ${ON_GPU}`, matches(EULER_MOMENTS)),
      comparisons: againstPeers,
    },
    {
      name: 'gpu-sweep',
      ours: sweep,
      comparisons: [{ against: cudaSweep, measure: 'speed', target: CUDA_TARGET }],
      note: 'the peer draws the noise once for all 30 values of sigma',
    },
    { name: 'gpu-error', ours: toError, comparisons: [{ measure: 'time' }] },
    { ...preparedJob, name: 'gpu-prepared' },
    { name: 'gpu-fit', ours: calibration, comparisons: [{ measure: 'time' }] },
  ];
}

export const gpuJobs: DeferredJobs = {
  name: 'gpu',
  async create(deadline) {
    const paths = STEPPING_SECONDS * (await measurePathsPerSecond(deadline));
    return sizedJobs(Math.min(MAX_PATHS, roundToTwoDigits(paths)));
  },
  repeats: 1,
  // This leaves 15 s of eight minutes for starting the benchmark, and for a peer's compilation that is under way.
  timeLimit: 465,
  onRequest: true,
};
