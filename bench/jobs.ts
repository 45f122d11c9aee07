/** The jobs and their targets. */
import { writeFileSync } from 'node:fs';
import { matches, paperMoments, referenceCase, withinError, type Expected } from './answers.js';
import { cppEuler, emptyNode, EULER_MOMENTS, numpyEuler, quantlibHeston, sdegpu, xmds } from './contenders.js';
import { BUILD, type Contender, type Job, type Tool } from './job.js';
import { queueJob } from './queue.js';

const CIR = matches(paperMoments('cir'));
const EULER = '--method euler --step 0.01';
const FIXED = '--tol 1e-3 --step 0.01';
const ZERO_VARIANCE_CALL: Expected = { of: 'mean', observable: 'call', time: 10, value: 13.08467014 };
const MULTILEVEL_CALL: Expected = { of: 'mean', observable: 'call', time: 1, value: 10.45058357 };
const MULTILEVEL_ERROR = 0.002;
const MULTILEVEL = `bench/models/multilevel.yaml --method milstein --error ${MULTILEVEL_ERROR}`;

/** A run of a generated model with this many states, each with a noise of its own. */
function independentStates(count: number): Contender {
  const file = `${BUILD}/states-${count}.json`;
  const names = Array.from({ length: count }, (_, i) => `X${i + 1}`);
  const model = {
    initial: Object.fromEntries(names.map((name) => [name, 0.5])),
    equations: names.map((name, i) => `d${name} = (1 - ${name})*dt + 0.3*${name}*dW${i + 1}`),
    time: { end: 1, every: 0.01 },
  };
  const means = names.map((observable) => ({ of: 'mean', observable, time: 1, value: 1 - 0.5 / Math.E }));
  const run = sdegpu(`${file} --paths 1e6`, matches(means));
  const written: Tool = { name: file, prepare: () => writeFileSync(file, JSON.stringify(model)) };
  return { ...run, needs: [...run.needs, written] };
}

const fewerPaths = sdegpu(`cir --paths 2e5 ${FIXED}`, CIR);

export const JOBS: readonly Job[] = [
  {
    name: 'cir',
    ours: sdegpu('cir --paths 2e6', CIR),
    comparisons: [
      { against: cppEuler(2e6, 'all'), measure: 'speed', target: 0.25 },
      { against: xmds(2e6), measure: 'speed', target: 20 },
    ],
  },
  {
    name: 'euler',
    ours: sdegpu(`cir --paths 2e6 ${EULER}`, matches(EULER_MOMENTS)),
    comparisons: [{ against: cppEuler(2e6, 'all'), measure: 'speed', target: 0.6 }],
  },
  {
    name: 'euler-end',
    ours: sdegpu(`cir --paths 2e6 ${EULER} --every 10`, matches(EULER_MOMENTS.filter(({ time }) => time === 10))),
    comparisons: [{ against: cppEuler(2e6, 'end'), measure: 'speed', target: 1 }],
  },
  {
    name: 'heston',
    ours: sdegpu('test/cases/hard-zero-variance.yaml --error 0.01', withinError(ZERO_VARIANCE_CALL, 0.01)),
    comparisons: [{ against: quantlibHeston(ZERO_VARIANCE_CALL, 0.01), measure: 'speed', target: 10 }],
  },
  {
    name: 'heston-tuned',
    ours: sdegpu('test/cases/hard-zero-variance.yaml --error 0.01 --step 0.125', withinError(ZERO_VARIANCE_CALL, 0.01)),
    comparisons: [{ against: quantlibHeston(ZERO_VARIANCE_CALL, 0.01), measure: 'speed', target: 10 }],
    note: 'sdegpu is given what QuantLib always is, a step chosen from the known bias, in place of its pilot',
  },
  {
    name: 'affine',
    ours: sdegpu('affine --paths 1e6', matches(paperMoments('affine'))),
    comparisons: [{ against: sdegpu('cir --paths 1e6', CIR), measure: 'time', target: 3, work: 500 / 1000 }],
    note: 'the ratio is per path and output, of which `affine` has 500 and `cir` 1,000',
  },
  {
    name: 'paths',
    ours: sdegpu(`cir --paths 2e6 ${FIXED}`, CIR),
    comparisons: [
      { against: fewerPaths, measure: 'time', target: 10.5 },
      { against: fewerPaths, measure: 'memory', target: 1.1 },
    ],
    note: 'memory is the peak resident size',
  },
  {
    name: 'states',
    ours: independentStates(32),
    comparisons: [{ against: independentStates(4), measure: 'time', target: 12 }],
  },
  {
    name: 'start-up',
    ours: sdegpu('cir --paths 1000', CIR),
    comparisons: [{ against: emptyNode, measure: 'time', target: 25 }],
  },
  {
    name: 'cpu',
    ours: sdegpu(`cir --paths 2e5 ${EULER} --backend cpu`, matches(EULER_MOMENTS)),
    comparisons: [{ against: numpyEuler(2e5), measure: 'speed', target: 0.5 }],
    note: 'sdegpu works in f64 here, and NumPy in f32',
  },
  {
    name: 'sensitivities',
    ours: sdegpu('heston-call --paths 2e6 --sensitivity S0,V0,theta', matches(referenceCase('quantlib-heston-greeks'))),
    comparisons: [
      { against: sdegpu('heston-call --paths 2e6', matches(referenceCase('model-heston-call'))), measure: 'time' },
    ],
  },
  {
    name: 'multilevel',
    ours: sdegpu(MULTILEVEL, withinError(MULTILEVEL_CALL, MULTILEVEL_ERROR)),
    comparisons: [
      {
        against: sdegpu(`${MULTILEVEL} --single-level`, withinError(MULTILEVEL_CALL, MULTILEVEL_ERROR)),
        measure: 'speed',
        target: 5,
      },
    ],
  },
  queueJob,
];
