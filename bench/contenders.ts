/** sdegpu and its peers, as processes to time. */
import { execFileSync } from 'node:child_process';
import { copyFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { estimate, matches, paperMoments, type Expected } from './answers.js';
import { BUILD, type Contender, type Tool } from './job.js';

export const CORES = availableParallelism();
export const CLI = [process.execPath, 'dist/cli.js'];
/** The system's Python, which is the one that sees Debian's packages. */
const PYTHON = [process.env.PYTHON ?? '/usr/bin/python3', '-B'];

/** Euler's steps of 0.01 on `cir` move a mean by under 1e-3 of its size, and a variance by up to kappa × step. */
export const EULER_MOMENTS = paperMoments('cir', { mean: 1e-3, variance: 3e-3 });

const built: Tool = { name: 'sdegpu', system: { probe: [...CLI, '--help'], install: 'npm ci' } };

const compiler: Tool = {
  name: 'g++',
  system: { probe: ['g++', '--version'], install: 'apt-get install g++' },
  prepare() {
    const flags = ['-O3', '-march=native', '-ffast-math', '-fopenmp'];
    execFileSync('g++', [...flags, 'bench/peers/euler.cpp', '-o', `${BUILD}/euler`], { stdio: 'pipe' });
  },
};

const xmds2: Tool = {
  name: 'XMDS2',
  system: { probe: ['which', 'xmds2'], install: 'apt-get install xmds2' },
  prepare() {
    copyFileSync('bench/peers/cir.xmds', `${BUILD}/cir.xmds`);
    const env = { ...process.env, XMDS_USER_DATA: resolve(BUILD, 'xmds-data') };
    execFileSync('xmds2', ['cir.xmds'], { cwd: BUILD, env, stdio: 'pipe' });
  },
};

function pythonModule(name: string, debianPackage: string): Tool {
  const probe = [...PYTHON, '-c', `import ${name}`];
  return { name, system: { probe, install: `apt-get install ${debianPackage}` } };
}

const numpyModule = pythonModule('numpy', 'python3-numpy');
const quantlibModule = pythonModule('QuantLib', 'quantlib-python');

function fromFewerPaths(paths: number): Contender['scaling'] {
  return {
    factor: (answer) => paths / answer.paths / CORES,
    note: `ran on one core with fewer paths; its time after start-up is scaled to the job and divided by ${CORES} cores`,
  };
}

/** `sdegpu run` with these words, which hold no spaces of their own. */
export function sdegpu(words: string, faults: Contender['faults']): Contender {
  const command = [...CLI, 'run', ...words.split(' '), '--format', 'json'];
  return { label: `\`run ${words}\``, command, needs: [built], faults };
}

export const emptyNode: Contender = { label: '`node -e 0`', command: [process.execPath, '-e', '0'], needs: [] };

export function cppEuler(paths: number, outputs: 'all' | 'end'): Contender {
  return {
    label: outputs === 'all' ? 'C++ Euler' : 'C++ Euler, end only',
    command: [`${BUILD}/euler`, String(paths), outputs],
    needs: [compiler],
    faults: matches(EULER_MOMENTS.filter(({ time }) => outputs === 'all' || time === 10)),
  };
}

export function xmds(paths: number): Contender {
  return {
    label: 'XMDS2 ARK89',
    command: [...PYTHON, 'bench/peers/xmds_cir.py', BUILD],
    needs: [xmds2],
    faults: matches(paperMoments('cir')),
    scaling: fromFewerPaths(paths),
  };
}

export function numpyEuler(paths: number): Contender {
  return {
    label: 'NumPy Euler',
    command: [...PYTHON, 'bench/peers/numpy_euler.py', '1e5'],
    needs: [numpyModule],
    faults: matches(EULER_MOMENTS),
    scaling: fromFewerPaths(paths),
  };
}

/** QuantLib's cheapest setting for an error of 0.01, by peers/quantlib_qe_bias.py: its bias changes sign near here. */
const QE = { steps: 47, bias: 0.0008 };

export function quantlibHeston(call: Expected, error: number): Contender {
  return {
    label: 'QuantLib QE',
    command: [...PYTHON, 'bench/peers/quantlib_heston.py', '2e4', String(QE.steps), 'antithetic'],
    needs: [quantlibModule],
    faults: matches([{ ...call, bias: QE.bias }]),
    scaling: {
      factor: (answer) => estimate(answer, call)[1] ** 2 / (error ** 2 - QE.bias ** 2) / CORES,
      note:
        `ran antithetic pairs with the martingale correction and ${QE.steps} steps, its cheapest setting, on one ` +
        `core; its time after start-up is scaled to the paths that the error needs and divided by ${CORES} cores`,
    },
  };
}
