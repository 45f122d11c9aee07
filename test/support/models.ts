import { readFileSync } from 'node:fs';
import { parseModel } from '../../src/api.js';
import { makeJob } from '../../src/backend/job.js';
import { cpuBackend } from '../../src/cpu/backend.js';
import { findScales } from '../../src/ensemble/scales.js';
import { library } from '../../src/library.js';
import { instantiate } from '../../src/model/instance.js';
import { readDefinition } from '../../src/model/read.js';

export const projectFile = (path) => new URL(`../../${path}`, import.meta.url);

/** A model of these equations, which ends at t = 1 unless `rest` says otherwise. */
export const sde = (initial, equations, rest = {}) =>
  parseModel({ initial, equations: [equations].flat(), time: { end: 1 }, ...rest });

export const modelFile = (path) => parseModel(readFileSync(projectFile(path)), { file: path });
export const bundled = (name) => modelFile(`models/${name}.yaml`);

export const instanceOf = (model, overrides?) => instantiate(readDefinition(model.source), overrides);

export function jobFor(model, spec = {}) {
  const instance = instanceOf(model);
  const plain = { method: 'euler', seed: 1, antithetic: false, bumps: [], compensated: [], depth: 0 };
  return makeJob(instance, { ...plain, scales: findScales(instance), step: Infinity, tol: 1e9, ...spec });
}

/** One channel of a sample, at the last output. */
export const finalValues = (job, { values }, channel = 0) => {
  const paths = values.length / (job.times.length * job.channels);
  const first = ((job.times.length - 1) * job.channels + channel) * paths;
  return Array.from<number>(values.subarray(first, first + paths));
};

/** The library on the calling thread, with no adapter. */
const { simulate, simulatePaths, sweep } = library({ cpu: cpuBackend('CPU'), device: async () => 'No adapter.' });
export const onCpu = {
  simulate: (model, options = {}) => simulate(model, { backend: 'cpu', ...options }),
  simulatePaths: (model, indices, options = {}) => simulatePaths(model, indices, { backend: 'cpu', ...options }),
  sweep: (model, values, options = {}) => sweep(model, values, { backend: 'cpu', ...options }),
};

/** The error that a run must end with. */
export const failureOf = (run) =>
  run.then(
    () => Promise.reject(new Error('The run gave a result.')),
    (error) => error,
  );

export const LORENZ = (noise, end) =>
  sde(
    { X: 1, Y: 1, Z: 20 },
    [`dX = 10*(Y - X)*dt + ${noise}*dW`, 'dY = (X*(28 - Z) - Y)*dt', 'dZ = (X*Y - 8/3*Z)*dt'],
    {
      time: { end, every: 1 },
    },
  );
