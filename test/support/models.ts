// Builds models and jobs for tests, and runs the library from its source, without a build.
import { readFileSync } from 'node:fs';
import { cpuBackend } from '../../src/backends/cpu.js';
import { hostServices } from '../../src/backends/host-services.js';
import { makeJob } from '../../src/compile/job.js';
import { fixedCountWithoutBias } from '../../src/estimators/fixed-count.js';
import { newLedger } from '../../src/estimators/ledger.js';
import { createLibrary } from '../../src/hosts/library.js';
import { nodePlatform } from '../../src/hosts/node/platform.js';
import { instantiate } from '../../src/model/instance.js';
import { parseModel } from '../../src/model/model.js';
import { readDefinition } from '../../src/model/parse.js';
import { findScales } from '../../src/plan/scales.js';
import { localExecutor } from '../../src/run/local-executor.js';
import { Run } from '../../src/run/run.js';
import { resolveSettings } from '../../src/run/settings.js';
import { planRun } from '../../src/run/simulate.js';

export const projectFile = (path) => new URL(`../../${path}`, import.meta.url);

/** Returns a model of these equations, which ends at t = 1 unless `rest` says otherwise. */
export const sde = (initial, equations, rest = {}) =>
  parseModel({ initial, equations: [equations].flat(), time: { end: 1 }, ...rest });

export const modelFile = (path) => parseModel(readFileSync(projectFile(path)), { file: path });
export const bundled = (name) => modelFile(`models/${name}.yaml`);

export const instanceOf = (model, overrides?) => instantiate(readDefinition(model.source), overrides);

/** Returns a job with one Euler step between outputs, unless `spec` says otherwise. */
export function jobFor(model, spec = {}) {
  const instance = instanceOf(model);
  const plain = { method: 'euler', seed: 1, noise: 'independent', bumps: [], compensated: [], depth: 0 };
  return makeJob(instance, { ...plain, scales: findScales(hostServices, instance), step: Infinity, tol: 1e9, ...spec });
}

/** Returns each path's value of one channel at the last output. */
export const finalValues = (job, { values }, channel = 0) => {
  const paths = values.length / (job.times.length * job.channels);
  const first = ((job.times.length - 1) * job.channels + channel) * paths;
  return Array.from<number>(values.subarray(first, first + paths));
};

/** Returns the library with `backend` as its default. Its CPU back end uses only the calling thread. */
export function libraryFor(backend, device, tuning?) {
  const platform = {
    cpu: cpuBackend('CPU'),
    device: async () => device,
    tuning: tuning ?? nodePlatform().tuning,
  };
  const { simulate, simulatePaths, sweep, prepare } = createLibrary(platform);
  return {
    simulate: (model, options = {}) => simulate(model, { backend, ...options }),
    simulatePaths: (model, indices, options = {}) => simulatePaths(model, indices, { backend, ...options }),
    sweep: (model, values, options = {}) => sweep(model, values, { backend, ...options }),
    prepare: (model, options = {}) => prepare(model, { backend, ...options }),
    /** Runs `simulate` without the bias estimate, which is most of the cost of a small run. */
    async ensemble(model, options) {
      const settings = resolveSettings({ backend, ...options });
      const { set, end, every } = settings;
      const instance = instanceOf(model, { set, end, every });
      const ledger = newLedger(await planRun(platform, instance, settings));
      return (
        await new Run(instance, ledger, {}, fixedCountWithoutBias, () => 0).complete(localExecutor(platform, settings))
      ).result();
    },
  };
}

export const onCpu = libraryFor('cpu', 'These tests have no adapter.');

/** Resolves to the error with which a run fails, and rejects if the run succeeds. */
export const failureOf = (run) =>
  run.then(
    () => Promise.reject(new Error('The run gave a result.')),
    (error) => error,
  );

/** Returns the chaotic Lorenz system, with additive noise of the given size on X. */
export const LORENZ = (noise, end) =>
  sde(
    { X: 1, Y: 1, Z: 20 },
    [`dX = 10*(Y - X)*dt + ${noise}*dW`, 'dY = (X*(28 - Z) - Y)*dt', 'dZ = (X*Y - 8/3*Z)*dt'],
    {
      time: { end, every: 1 },
    },
  );

/**
 * A stochastic-volatility model whose variance has no noise at s = 0.123. There, and only there, `qe` compiles it to
 * another program.
 */
export const SPECIAL_VALUE_MODEL = sde(
  { X: 0, V: 1 },
  ['dX = sqrt(V)*dW1', 'dV = (1 - V)*dt + (s - 0.123)*sqrt(V)*dW2'],
  { parameters: { s: 1 }, correlation: [['W1', 'W2', -0.5]] },
);

/**
 * If a few trial paths stay below c, they show values of `rare` so small that 1 would overflow its sums in f32, and
 * values of `tiny` that give no hint that its squares would underflow.
 */
export const RARE_VALUE_MODELS = {
  overflow: sde({ X: 0 }, 'dX = dW', { parameters: { c: 2 }, observe: { rare: '(X > c) + 1e-15*X' } }),
  underflow: sde({ X: 0 }, 'dX = dW', { parameters: { c: 2 }, observe: { tiny: '1e-25*(X > c)' } }),
};
