/** Builds the contenders: the command lines of sdegpu and its peers, with their prerequisites and answer checks. */
import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { estimate, matches, paperMoments, testCase, type Expected } from './answers.js';
import { BUILD, type Contender, type Tool } from './job.js';

export const CORES = availableParallelism();
/** The command that starts the built sdegpu. */
export const CLI = [process.execPath, 'dist/cli.js'];
/** The command that starts the system's Python, which can import Debian's packages. */
export const PYTHON = [process.env.PYTHON ?? '/usr/bin/python3', '-B'];

/**
 * The exact moments of `cir`, with an allowance for the bias of Euler steps of 0.01. Those steps move a mean by less
 * than 1e-3 of its size, and a variance by up to κ(1 + (V0 - θ)/(2 V0)) × step = 3.24e-3 of its size, which is the
 * limit for V at early times.
 */
export const EULER_MOMENTS = paperMoments('cir', { mean: 1e-3, variance: 3.24e-3 });

/** The flags that make sdegpu take the same steps as the Euler peers. */
export const EULER = '--method euler --step 0.01';

/** The prerequisite that sdegpu itself has been built. */
export const sdegpuBuild: Tool = { name: 'sdegpu', system: { detect: [...CLI, '--help'], install: 'npm ci' } };

/** Returns the prerequisite that compiles the C++ peer bench/peers/NAME.cpp. */
export const compiledPeer = (name: string): Tool => ({
  name: 'g++',
  system: { detect: ['g++', '--version'], install: 'apt-get install g++' },
  prepare() {
    // llvmpipe, the software WebGPU adapter, uses 256-bit vectors even on a processor with wider ones. Targeting
    // Haswell gives the peer the same width.
    const flags = ['-O3', process.arch === 'x64' ? '-march=haswell' : '-mcpu=native', '-ffast-math', '-fopenmp'];
    execFileSync('g++', [...flags, `bench/peers/${name}.cpp`, '-o', `${BUILD}/${name}`], { stdio: 'pipe' });
  },
});
const eulerProgram = compiledPeer('euler');

const NVCC = process.env.NVCC ?? 'nvcc';
const nvcc: Tool = {
  name: 'nvcc',
  system: { detect: [NVCC, '--version'], install: 'apt-get install nvidia-cuda-toolkit' },
};
/** The prerequisite that compiles the CUDA peer for this machine's GPU. `nvidia-smi` comes with the CUDA driver. */
const cudaProgram: Tool = {
  name: 'A CUDA device',
  system: { detect: ['nvidia-smi', '--list-gpus'] },
  prepare() {
    const flags = ['-O3', '-std=c++17', '-arch=native', '--use_fast_math'];
    execFileSync(NVCC, [...flags, 'bench/peers/euler.cu', '-o', `${BUILD}/euler-cuda`], { stdio: 'pipe' });
  },
};

const xmds2: Tool = {
  name: 'XMDS2',
  system: { detect: ['which', 'xmds2'], install: 'apt-get install xmds2' },
  prepare() {
    copyFileSync('bench/peers/cir.xmds', `${BUILD}/cir.xmds`);
    const env = { ...process.env, XMDS_USER_DATA: resolve(BUILD, 'xmds-data') };
    execFileSync('xmds2', ['cir.xmds'], { cwd: BUILD, env, stdio: 'pipe' });
  },
};

function pythonModule(name: string, debianPackage: string): Tool {
  const detect = [...PYTHON, '-c', `import ${name}`];
  return { name, system: { detect, install: `apt-get install ${debianPackage}` } };
}

/** The environment for Diffrax. conda-forge has version 0.5, which needs these older libraries. */
const DIFFRAX = { folder: `${BUILD}/diffrax`, packages: "diffrax 'jax<0.4.36' 'equinox<0.11.11'" };
const DIFFRAX_PYTHON = [process.env.DIFFRAX_PYTHON ?? `${DIFFRAX.folder}/bin/python`, '-B'];
const diffraxModule: Tool = {
  name: 'Diffrax',
  system: {
    detect: [...DIFFRAX_PYTHON, '-c', 'import diffrax'],
    install: `micromamba create -p ./${DIFFRAX.folder} -c conda-forge ${DIFFRAX.packages}`,
  },
};

const numpyModule = pythonModule('numpy', 'python3-numpy');
export const quantlibModule = pythonModule('QuantLib', 'quantlib-python');

/** Returns the scaling for a single-core peer that runs fewer than `paths` paths. It assumes a perfect speed-up. */
function scaledToPaths(paths: number): Contender['scaling'] {
  return {
    factor: (answer) => paths / answer.paths / CORES,
    note: `ran on one core with fewer paths; its time after start-up is scaled up and divided by ${CORES} cores`,
  };
}

/** Returns a contender for `sdegpu run`. The arguments are split at spaces, so none of them may contain one. */
export function sdegpu(args: string, check: Contender['check']): Contender {
  const command = [...CLI, 'run', ...args.split(' '), '--format', 'json'];
  return { label: `\`run ${args}\``, command, needs: [sdegpuBuild], check };
}

/** Returns a contender that runs a test case. It must give the case's exact answers, with a bias of at most `error`. */
export function sdegpuOnCase(name: string, args: string, error = 0): Contender {
  const { file, expect } = testCase(name);
  return sdegpu(`${file} ${args}`, matches(expect.map((entry) => ({ ...entry, bias: error }))));
}

/** Returns a contender that runs a generated model, which is first written to NAME.json in the build folder. */
export function sdegpuOnModel(name: string, model: object, args: string, check: Contender['check']): Contender {
  const file = `${BUILD}/${name}.json`;
  const modelFile: Tool = { name: file, prepare: () => writeFileSync(file, JSON.stringify(model)) };
  return { ...sdegpu(`${file} ${args}`, check), needs: [sdegpuBuild, modelFile] };
}

/** A Node process that does nothing, against which start-up time is measured. */
export const emptyNode: Contender = { label: '`node -e 0`', command: [process.execPath, '-e', '0'], needs: [] };

/** Returns a hand-written Euler peer for `cir`. peers/cir_program.h describes the modes. */
export function handWrittenEuler(
  language: 'C++' | 'CUDA',
  paths: number,
  mode: 'all' | 'end' | 'sweep',
  check: Contender['check'],
): Contender {
  const [program, needs] = language === 'C++' ? ['euler', [eulerProgram]] : ['euler-cuda', [nvcc, cudaProgram]];
  const label = `${language} Euler${mode === 'end' ? ', end only' : ''}`;
  return { label, command: [`${BUILD}/${program}`, String(paths), mode], needs, check };
}

/** Returns the C++ Euler peer for `cir`, which reports moments after every step or only at the end. */
export function cppEuler(paths: number, outputs: 'all' | 'end'): Contender {
  const expected = EULER_MOMENTS.filter(({ time }) => outputs === 'all' || time === 10);
  return handWrittenEuler('C++', paths, outputs, matches(expected));
}

/** Returns the XMDS2 peer for `cir`, with its time scaled to `paths` paths. */
export function xmds(paths: number): Contender {
  return {
    label: 'XMDS2 ARK89',
    command: [...PYTHON, 'bench/peers/xmds_cir.py', BUILD],
    needs: [xmds2],
    check: matches(paperMoments('cir')),
    scaling: scaledToPaths(paths),
  };
}

/** Returns the NumPy Euler peer for `cir`, with its time scaled to `paths` paths. */
export function numpyEuler(paths: number): Contender {
  return {
    label: 'NumPy Euler',
    command: [...PYTHON, 'bench/peers/numpy_euler.py', '1e5'],
    needs: [numpyModule],
    check: matches(EULER_MOMENTS),
    scaling: scaledToPaths(paths),
  };
}

/** Returns the platform that JAX would use, which is `cpu` if it finds no GPU or is not installed. */
export function jaxPlatform(): 'cpu' | 'gpu' {
  const [python, ...flags] = DIFFRAX_PYTHON;
  return spawnSync(python, [...flags, '-c', 'import jax; jax.devices("gpu")']).status === 0 ? 'gpu' : 'cpu';
}

/** The most paths that Diffrax runs on a GPU. They are eight of its blocks, so that the first one does not dominate. */
const MAX_DIFFRAX_GPU_PATHS = 2 ** 24;

/** Returns the Diffrax Euler peer for `cir`, with its time scaled to `paths` paths. */
export function diffraxEuler(paths: number, platform: 'cpu' | 'gpu'): Contender {
  const isGpu = platform === 'gpu';
  const pathsRun = isGpu ? Math.min(paths, MAX_DIFFRAX_GPU_PATHS) : 5e4;
  const scaledOnGpu: Contender['scaling'] = {
    factor: (answer) => paths / answer.paths,
    note: `ran up to ${MAX_DIFFRAX_GPU_PATHS} paths on the GPU; its time after start-up is scaled to the job`,
  };
  return {
    label: 'Diffrax Euler',
    command: [...DIFFRAX_PYTHON, 'bench/peers/diffrax_euler.py', String(pathsRun), platform],
    needs: [diffraxModule],
    check: matches(EULER_MOMENTS),
    scaling: isGpu ? scaledOnGpu : scaledToPaths(paths),
  };
}

/**
 * A call option from peers/heston_calls.py. `steps` is the cheapest setting at which Andersen's quadratic-exponential
 * (QE) scheme reaches the target `error`, and `bias` is the scheme's bias there. Both come from
 * peers/quantlib_qe_bias.py.
 */
export interface HestonCall {
  readonly name: string;
  readonly price: Expected;
  readonly error: number;
  /** The variant of the scheme, with or without the martingale correction. */
  readonly scheme: 'plain' | 'martingale';
  readonly steps: number;
  readonly bias: number;
}

/**
 * Returns the QuantLib peer for a Heston call. Its time is scaled to the number of samples at which variance + bias² =
 * error².
 */
export function quantlibHeston(
  call: HestonCall,
  points: 'pseudorandom' | 'lowdiscrepancy',
  samples: number,
): Contender {
  const { name, price, error, scheme, steps, bias } = call;
  const [label, antitheticFlag] = points === 'pseudorandom' ? ['antithetic', ['antithetic']] : ['Sobol', []];
  return {
    label: `QuantLib ${scheme} QE, ${label}`,
    command: [
      ...PYTHON,
      'bench/peers/quantlib_heston.py',
      name,
      String(samples),
      scheme,
      String(steps),
      points,
      ...antitheticFlag,
    ],
    needs: [quantlibModule],
    check: matches([{ ...price, bias }]),
    scaling: {
      factor: (answer) => estimate(answer, price)[1] ** 2 / (error ** 2 - bias ** 2) / CORES,
      isTotal: true,
      note:
        `ran ${samples} samples of ${name} with ${steps} steps, the cheapest number for its scheme, ` +
        `on one core; their time is scaled to the variance that the error allows and divided by ${CORES} cores`,
    },
  };
}
