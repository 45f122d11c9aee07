/**
 * The jobs for reactions, first passages, early exercise, fitting and bulk export of paths. Each is compared with the
 * program that a user would otherwise run, or with a plain run of sdegpu.
 */
import { estimate, matches, paperMoments, testCase, withinError, type Expected } from './answers.js';
import { sdegpuBuild, CLI, compiledPeer, CORES, sdegpuOnCase, PYTHON, quantlibModule, sdegpu } from './contenders.js';
import { BUILD, type Answer, type Contender, type Job } from './job.js';

/** Returns the exact means of one observable of a test case. */
const meansOf = (name: string, observable: string): Expected[] =>
  testCase(name).expect.filter((entry) => entry.of === 'mean' && entry.observable === observable);

/** Returns the factor by which a peer must multiply its paths so that variance + bias² = error². */
const pathsFactor = (answer: Answer, known: Expected, error: number, bias: number): number =>
  estimate(answer, known)[1] ** 2 / (error ** 2 - bias ** 2);

const gillespie: Contender = {
  label: 'C++ Gillespie',
  command: [`${BUILD}/gillespie`, '1e6'],
  needs: [compiledPeer('gillespie')],
  check: matches(meansOf('reaction-birth-death', 'X')),
};

const [WAIT] = meansOf('event-decision', 'wait');
/**
 * The settings of the first-passage peer. It tests the thresholds only at the ends of steps, which in effect moves each
 * one outward by 0.5826 √step (Siegmund), and lengthens the mean wait by 0.601 times that distance. The cheapest step
 * for a given error makes bias² half of error².
 */
const PASSAGE = { error: 0.001, step: 4e-6, bias: 0.0007 };
const passagePeer: Contender = {
  label: 'C++ Euler',
  command: [`${BUILD}/passage`, '2000', String(PASSAGE.step)],
  needs: [compiledPeer('passage')],
  check: matches([{ ...WAIT, bias: PASSAGE.bias }]),
  scaling: {
    factor: (answer) => pathsFactor(answer, WAIT, PASSAGE.error, PASSAGE.bias),
    note: `ran 2,000 paths with a step of ${PASSAGE.step}; their time is scaled to the variance that the error allows`,
  },
};

const [PUT] = meansOf('exercise-put', 'put');
/**
 * The target error for the American put, and the value that the peer loses through its imperfect exercise rule. A cubic
 * rule loses 0.004 ± 0.002, whether it is fitted to 20,000 antithetic pairs or to 50,000. Assuming 0.003 favours the
 * peer.
 */
const EXERCISE = { error: 0.005, loss: 0.003 };
const longstaffSchwartz: Contender = {
  label: 'QuantLib Longstaff-Schwartz',
  command: [...PYTHON, 'bench/peers/quantlib_put.py', '3e4', '2e4', '3'],
  needs: [quantlibModule],
  check: matches([{ ...PUT, bias: EXERCISE.loss }]),
  scaling: {
    factor(answer) {
      // The regression is not scaled, because pricing more paths does not lengthen it.
      const learning = (answer as Answer & { learning: number }).learning / answer.seconds;
      return learning + pathsFactor(answer, PUT, EXERCISE.error, EXERCISE.loss) / CORES;
    },
    isTotal: true,
    note: `learnt a cubic rule on 20,000 pairs; its pricing is scaled to the error and divided by ${CORES} cores`,
  },
};

/** The true parameters, which the fit to models/calibration.csv should recover. */
const TRUE_PARAMETERS = { V0: 0.05, kappa: 2, theta: 0.07, sigma: 0.4, rho: -0.5 };
const FIT = 'fit calibration --data models/calibration.csv --free V0,kappa,theta,sigma,rho=-1:1';

/** The part of the output of `sdegpu fit` that is checked. */
interface FitOutput {
  readonly fit: { parameters: Record<string, { value: number }>; rows: { residual: number }[] };
}

/** A fit of Heston's model. Each parameter must be within 5% of its true value, and each residual within 0.02. */
export const calibration: Contender = {
  label: '`fit calibration`',
  command: [...CLI, ...FIT.split(' '), '--format', 'json'],
  needs: [sdegpuBuild],
  check(answer) {
    const { parameters, rows } = (answer as unknown as FitOutput).fit;
    return [
      ...Object.entries(TRUE_PARAMETERS).flatMap(([name, truth]) =>
        Math.abs(parameters[name].value / truth - 1) <= 0.05 ? [] : `${name} is ${parameters[name].value}`,
      ),
      ...rows.flatMap(({ residual }, i) => (Math.abs(residual) <= 0.02 ? [] : `row ${i + 1} is off by ${residual}`)),
    ];
  },
};

const BULK = 'vasicek --paths 1e6 --end 1 --every 0.01';
const bulkExport: Contender = {
  label: `\`paths ${BULK}\` to .npy`,
  command: [...CLI, 'paths', ...BULK.split(' '), '--index', '0:999999', '--out', `${BUILD}/paths.npy`],
  needs: [sdegpuBuild],
};

const americanPut = (paths: string): Contender => sdegpuOnCase('exercise-put', `--paths ${paths}`, EXERCISE.error);

export const FEATURE_JOBS: readonly Job[] = [
  {
    name: 'reactions',
    ours: sdegpuOnCase('reaction-birth-death', '--paths 1e6'),
    comparisons: [{ against: gillespie, measure: 'speed', target: 0.5 }],
  },
  {
    name: 'passage',
    ours: sdegpu(`test/cases/event-decision.yaml --error ${PASSAGE.error}`, withinError(WAIT, PASSAGE.error)),
    comparisons: [{ against: passagePeer, measure: 'speed', target: 10 }],
  },
  {
    name: 'exercise',
    ours: sdegpu(`test/cases/exercise-put.yaml --error ${EXERCISE.error}`, withinError(PUT, EXERCISE.error)),
    comparisons: [{ against: longstaffSchwartz, measure: 'speed', target: 10 }],
  },
  {
    name: 'exercise-memory',
    ours: americanPut('1e7'),
    comparisons: [{ against: americanPut('1e6'), measure: 'memory', target: 1.1 }],
  },
  {
    name: 'fit',
    ours: calibration,
    comparisons: [
      { against: sdegpu('cir --paths 4e6', matches(paperMoments('cir'))), measure: 'time', target: 1 },
      { against: 'baseline', measure: 'time', target: 1 / 3 },
    ],
    note: 'the target for the baseline is against commit 0584d22',
  },
  {
    name: 'bulk',
    ours: bulkExport,
    comparisons: [
      { against: sdegpu(BULK, undefined), measure: 'time', target: 3 },
      { measure: 'memory', target: 500 },
    ],
  },
];
