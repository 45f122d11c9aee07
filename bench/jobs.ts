/**
 * The list of all benchmark jobs with their targets. The jobs for throughput, scaling and start-up are defined here.
 */
import { matches, paperMoments } from './answers.js';
import {
  cppEuler,
  diffraxEuler,
  emptyNode,
  EULER,
  EULER_MOMENTS,
  jaxPlatform,
  numpyEuler,
  sdegpuOnCase,
  sdegpuOnModel,
  sdegpu,
  xmds,
} from './contenders.js';
import { ERROR_JOBS } from './error-jobs.js';
import { FEATURE_JOBS } from './feature-jobs.js';
import { gpuJobs } from './gpu-jobs.js';
import type { Contender, DeferredJobs, Job } from './job.js';
import { preparedJob } from './prepared-job.js';
import { queueJob } from './queue.js';
import { RARE_JOBS } from './rare-jobs.js';
import { SWEEP_JOBS } from './sweep-jobs.js';

/** The check that an answer has the exact moments of the `cir` model. */
const checkCir = matches(paperMoments('cir'));
const FIXED_STEP = '--tol 1e-3 --step 0.01';

/**
 * Returns a contender for a generated model of `count` states, written without indices, each with its own noise. In a
 * `ring`, each state is also coupled to its two neighbours. Every mean is 1 - 0.5 exp(-t) in both kinds.
 */
function manyStates(kind: 'states' | 'ring', count: number, paths: string): Contender {
  const names = Array.from({ length: count }, (_, i) => `X${i + 1}`);
  const coupling = (i: number): string =>
    kind === 'ring' ? ` + ${names.at(i - 1)} - 2*${names[i]} + ${names[(i + 1) % count]}` : '';
  const model = {
    initial: Object.fromEntries(names.map((name) => [name, 0.5])),
    equations: names.map((name, i) => `d${name} = (1 - ${name}${coupling(i)})*dt + 0.3*${name}*dW${i + 1}`),
    time: { end: 1, every: 0.01 },
  };
  const means = names.map((observable) => ({ of: 'mean', observable, time: 1, value: 1 - 0.5 / Math.E }));
  return sdegpuOnModel(`${kind}-${count}`, model, `--paths ${paths}`, matches(means));
}

/** Returns a contender for an indexed ring of `n` sites. The mean of its total decays in the same way for any `n`. */
const indexedRing = (n: number, paths: string): Contender =>
  sdegpu(
    `test/cases/index-ring.yaml --set n=${n} --paths ${paths}`,
    matches([{ of: 'mean', observable: 'centre', time: 1, value: Math.exp(-0.5) / n }]),
  );

const smallRing = indexedRing(64, '4096');
const largeRun = sdegpu('cir --paths 2e6', checkCir);
const hardwareLayout = { ...sdegpu('cir --paths 1e6', checkCir), env: { SDEGPU_TUNING: 'hardware' } };
const fewerPaths = sdegpu(`cir --paths 2e5 ${FIXED_STEP}`, checkCir);

export const JOBS: readonly (Job | DeferredJobs)[] = [
  {
    name: 'cir',
    ours: sdegpu('cir --paths 3e6', checkCir),
    comparisons: [
      { against: cppEuler(3e6, 'all'), measure: 'speed', target: 0.6 },
      { against: xmds(3e6), measure: 'speed', target: 20 },
    ],
  },
  {
    name: 'euler',
    create: async () => [
      {
        name: 'euler',
        ours: sdegpu(`cir --paths 3e6 ${EULER}`, matches(EULER_MOMENTS)),
        comparisons: [
          { against: cppEuler(3e6, 'all'), measure: 'speed', target: 0.75 },
          { against: diffraxEuler(3e6, jaxPlatform()), measure: 'speed' },
        ],
      },
    ],
  },
  {
    name: 'euler-end',
    ours: sdegpu(`cir --paths 3e6 ${EULER} --every 10`, matches(EULER_MOMENTS.filter(({ time }) => time === 10))),
    comparisons: [{ against: cppEuler(3e6, 'end'), measure: 'speed', target: 0.9 }],
  },
  {
    name: 'cpu',
    ours: sdegpu(`cir --paths 2e6 ${EULER} --backend cpu`, matches(EULER_MOMENTS)),
    comparisons: [
      { against: cppEuler(2e6, 'all'), measure: 'speed', target: 0.4 },
      { against: numpyEuler(2e6), measure: 'speed', target: 0.5 },
      { against: diffraxEuler(2e6, 'cpu'), measure: 'speed' },
    ],
    note: 'sdegpu works in f64 here, and its peers in f32',
  },
  {
    name: 'host',
    ours: { ...largeRun, subtract: sdegpu('cir --paths 5e5', checkCir).command },
    comparisons: [{ against: 'baseline', measure: 'javascript', target: 0.2 }],
    note: 'that of the paths beyond the first 5e5, by a profile; the target is against release 0.1.0',
  },
  {
    name: 'read-backs',
    ours: hardwareLayout,
    comparisons: [{ measure: 'read-backs', target: 100 }],
    note: 'in the layout for a hardware adapter, whatever the adapter is',
  },
  {
    name: 'memory',
    ours: sdegpu('cir --paths 1e7', checkCir),
    comparisons: [{ measure: 'memory', target: 440 }],
    onRequest: true,
  },
  {
    name: 'ring',
    ours: manyStates('ring', 100, '1000'),
    comparisons: [{ against: manyStates('ring', 4, '1000'), measure: 'time', target: 4 }],
  },
  {
    name: 'sites',
    ours: indexedRing(640, '4096'),
    comparisons: [
      { against: smallRing, measure: 'time', target: 12 },
      { against: smallRing, measure: 'memory', target: 12 },
    ],
  },
  {
    name: 'indexed-start-up',
    ours: indexedRing(64, '1000'),
    comparisons: [{ against: sdegpu('cir --paths 1000', checkCir), measure: 'time', target: 3 }],
  },
  {
    name: 'affine',
    ours: sdegpu('affine --paths 1e6', matches(paperMoments('affine'))),
    comparisons: [{ against: sdegpu('cir --paths 1e6', checkCir), measure: 'time', target: 3, work: 500 / 1000 }],
    note: 'the ratio is per path and output, of which `affine` has 500 and `cir` 1,000',
  },
  {
    name: 'paths',
    ours: sdegpu(`cir --paths 2e6 ${FIXED_STEP}`, checkCir),
    comparisons: [
      { against: fewerPaths, measure: 'time', target: 10.5 },
      { against: fewerPaths, measure: 'memory', target: 1.1 },
    ],
    note: 'memory is the peak resident size',
  },
  {
    name: 'states',
    ours: manyStates('states', 32, '1e6'),
    comparisons: [{ against: manyStates('states', 4, '1e6'), measure: 'time', target: 12 }],
  },
  {
    name: 'start-up',
    ours: sdegpu('cir --paths 1000', checkCir),
    comparisons: [{ against: emptyNode, measure: 'time', target: 25 }],
  },
  {
    name: 'sensitivities',
    ours: sdegpuOnCase('quantlib-heston-greeks', '--paths 2e6 --sensitivity S0,V0,theta'),
    comparisons: [{ against: sdegpuOnCase('model-heston-call', '--paths 2e6'), measure: 'time' }],
  },
  ...ERROR_JOBS,
  ...RARE_JOBS,
  ...FEATURE_JOBS,
  ...SWEEP_JOBS,
  preparedJob,
  queueJob,
  gpuJobs,
];
