// Records what one build of sdegpu does with a case. Only the public library is used, so any commit can be recorded.
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** @typedef {typeof import('sdegpu')} Library */

/**
 * The size of the small CPU run. It is a multiple of the block size of Sobol points, and keeps most runs under a
 * second.
 */
const SMALL_PATHS = 512;

/** The last of this many shards holds no paths, but it still stores the plan of the whole ensemble. */
const EMPTY_SHARD = { index: 100_000, count: 100_000 };

/**
 * Returns the result of `action`. If sdegpu throws one of its own errors, that error is the result to compare.
 * @param {Library} library
 * @param {() => unknown} action
 */
async function outcomeOf(library, action) {
  try {
    return await action();
  } catch (error) {
    if (!(error instanceof library.SdegpuError)) throw error;
    const { name, message, place, index, time } = error;
    return { thrown: { name, message, place, index, time } };
  }
}

/**
 * Returns a stand-in for a WebGPU device that adds the source of each kernel to `sources`, and throws as soon as it is
 * given work. No adapter is needed, and no kernel is compiled.
 * @param {Set<string>} sources
 */
function recordingDevice(sources) {
  const doesNothing = new Proxy(() => {}, {
    get: (_, name) => (name === 'then' ? undefined : doesNothing),
    apply: () => doesNothing,
  });
  const members = {
    adapterInfo: { vendor: 'none', device: 'recorder' },
    limits: {},
    features: new Set(),
    lost: Promise.resolve({ message: 'it only records kernels' }),
    popErrorScope: async () => null,
    createComputePipelineAsync: async () => doesNothing,
    createShaderModule: ({ code }) => sources.add(code),
    queue: {
      writeBuffer() {},
      writeTexture() {},
      submit() {
        throw new Error('This device only records kernels.');
      },
    },
  };
  return new Proxy(members, { get: (_, name) => (name in members ? members[name] : doesNothing[name]) });
}

/**
 * Returns the WGSL of the kernels that a run on a hardware GPU compiles before its first submit.
 * @param {Library} library
 * @param {object} model
 * @param {object} options
 * @returns {Promise<string[]>}
 */
async function kernelsOf(library, model, options) {
  const sources = new Set();
  const device = recordingDevice(sources);
  // The run always ends in an error: either the device throws, or the model cannot run in f32.
  await library.simulate(model, { ...options, backend: 'gpu', device }).catch(() => {});
  return [...sources];
}

/**
 * Records the plan of a case at its full size, its kernels, and the result of a small run on the CPU.
 * @param {Library} library
 * @param {import('./cases.js').Case} testCase
 */
export async function recordCase(library, { file, options }) {
  const readFile = (name) => readFileSync(join(dirname(file), name));
  const model = await outcomeOf(library, () =>
    library.parseModel(readFileSync(file), { file: basename(file), readFile }),
  );
  if (model.thrown) return { result: model };

  const runOnCpu = (overrides) =>
    outcomeOf(library, () => library.simulate(model, { ...options, backend: 'cpu', ...overrides }));
  // A run to an error cannot be sharded. Its result states what was planned.
  if (options.error) return { result: await runOnCpu({}) };

  const shard = await runOnCpu({ shard: EMPTY_SHARD });
  if (shard.thrown) return { plan: shard };
  const { method, step, tol } = shard;
  return {
    plan: shard.shard.ensemble.plan,
    kernels: await kernelsOf(library, model, { ...options, method, step, tol }),
    result: await runOnCpu({ method, step, tol, paths: Math.min(options.paths ?? Infinity, SMALL_PATHS) }),
  };
}
