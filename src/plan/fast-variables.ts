/**
 * What steps that span many relaxation times get wrong. That error stays the same when such a step is halved, so neither
 * the pilot nor the bias estimate can see it. It is judged here, from how the model bends across the fast variables'
 * own spread: with a linear drift and a noise that they do not feel, there is none.
 */
import type { HostServices } from '../backends/backend.js';
import { longestRootInterval, varyJob, type Job } from '../compile/job.js';
import { methodNamed } from '../methods/methods.js';
import { qe, qej } from '../methods/qe.js';
import { isWatched, STATE } from '../model/definition.js';
import { isLarge } from '../model/size.js';
import { philox } from '../noise/philox.js';
import type { Statistics } from '../statistics/registry.js';
import { ZERO } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { jacobianOf } from '../system/jacobian.js';
import { once } from '../util/memo.js';
import { average, standardDeviation, largest, total, upTo } from '../util/numbers.js';
import { measureEffort } from './cost.js';
import { modelEvaluator, type StateSample } from '../backends/state-sample.js';
import { timeSpan } from './scales.js';

/** With fewer relaxation times in a step, a quarter of the step follows a variable, and the bias estimate sees it. */
const FAST = 4;
/**
 * How far a fast variable's standardised moments are off: the first two by these times the square of its bend, and the
 * third by this times the bend itself. Measured on exponential and cubic springs, and rounded up.
 */
const OFF = { mean: 4, variance: 50, shape: 2 };
/** A bend need only be known to a factor of two. */
const SAMPLE = { paths: 8, largePaths: 2, times: 8 };

export interface FastVariableWarning {
  /** Whether short steps before each output would remove it. */
  readonly isAtOutputs: boolean;
  readonly warning: string;
}

/** The terms of the first, second and third degree in a move of the fast variables. */
type Terms = readonly [number, number, number];

interface Fast {
  /** By component: the rate of one that is fast, and its spread. Both are 0 for the others. */
  readonly rates: number[];
  readonly spreads: number[];
  /** Whether two that spread feel each other. */
  readonly isCoupled: boolean;
}

/** By time, then by path. */
function sightings(host: HostServices, job: Job): StateSample[][] {
  const times = upTo(SAMPLE.times + 1).map((i) => job.times[0] + (timeSpan(job) * i) / SAMPLE.times);
  const own = varyJob(job, { times, step: Math.min(job.spec.step, longestRootInterval(job)) });
  const outputs = upTo(times.length).slice(1);
  const count = isLarge(job.instance.definition) ? SAMPLE.largePaths : SAMPLE.paths;
  const { paths } = host.probe(own, { paths: count, sampleOutputs: outputs });
  return outputs.map((output) =>
    paths
      .flatMap(({ samples }) => samples.get(output) ?? [])
      .map((sample) => ({ ...sample, time: times[output] - 1e-9 * timeSpan(job) })),
  );
}

const rms = (values: readonly number[]): number => Math.sqrt(average(values.map((x) => x * x)));
/** Of sizes, where none of anything is none. */
const product = (a: number, b: number): number => (a && b ? a * b : 0);
const ratio = (a: number, b: number): number => (a ? a / b : 0);

function fastFinder(job: Job): (at: StateSample) => Fast {
  const matrix = jacobianOf(job.system);
  const slopesAt = modelEvaluator(job, [...matrix.flatMap((row) => [...row.values()])]);
  const variancesAt = modelEvaluator(
    job,
    job.system.components.map(({ variance }) => variance),
  );
  const least = (FAST * 2 ** job.spec.depth) / longestRootInterval(job);
  return (at) => {
    const [values, variances] = [slopesAt(at).reverse(), variancesAt(at)];
    const rows = matrix.map((row) => new Map([...row.keys()].map((j) => [j, values.pop() as number])));
    const rates = rows.map((row, i) => -(row.get(i) ?? 0)).map((rate) => (rate > least ? rate : 0));
    const own = rates.map((rate, i) => (rate ? Math.sqrt(variances[i] / (2 * rate)) : 0));
    // One without noise of its own follows those that it feels.
    const felt = (spreads: readonly number[], i: number): number =>
      rates[i] &&
      largest([0, ...[...rows[i]].map(([j, slope]) => (j === i ? 0 : Math.abs(slope) * spreads[j]))]) / rates[i];
    const spreads = [1, 2].reduce((known) => own.map((spread, i) => Math.max(spread, felt(known, i))), own);
    return { rates, spreads, isCoupled: rates.some((_, i) => felt(spreads, i) > 0) };
  };
}

/** Of each value that `read` gives, for a move by `spreads` with signs that `seed` picks. */
function termsOf(read: (at: StateSample) => number[], at: StateSample, { spreads }: Fast, seed: number): Terms[] {
  const words = new Int32Array(4);
  const moves = spreads.map((spread, i) => (philox(i, seed, 0, 0, 0, 0, words), words[0] < 0 ? -spread : spread));
  const [a, b, c, d, e] = [-1, -0.5, 0, 0.5, 1].map((by) =>
    read({ ...at, slots: at.slots.map((value, i) => value + by * (moves[i] ?? 0)) }),
  );
  return c.map((_, k) => {
    const rounding = 1e-13 * Math.max(Math.abs(a[k]), Math.abs(e[k]));
    const size = (x: number): number => (Number.isNaN(x) ? Infinity : Math.abs(x) > rounding ? Math.abs(x) : 0);
    const cubic = ((e[k] - a[k] - 2 * (d[k] - b[k])) * 2) / 3;
    return [size(d[k] - b[k]), size((a[k] + e[k]) / 2 - c[k]), size(cubic)];
  });
}

/** What is watched between steps, as if the path were a Brownian bridge there. */
function watchedStates({ instance: { definition } }: Job): number[] {
  const watched = [
    ...definition.functionals.flatMap(({ kind, argument }) =>
      kind === 'lowest' || kind === 'highest' ? argument : [],
    ),
    ...definition.events.filter(isWatched).flatMap(({ when }) => when ?? []),
  ];
  return topologicalOrder(watched).flatMap(({ family, value }) => (family === STATE ? value : []));
}

/** Each as a share of the standard deviation of what it biases. */
interface Errors {
  readonly names: string;
  readonly onTheWay: number;
  readonly atOutputs: number;
  /** Of the fast variables' own quantiles. */
  readonly inShape: number;
}

/** `byItself` is the share of the steps that `qe` takes, which relaxes each state by itself. */
function hiddenErrors(host: HostServices, job: Job, byItself: number): Errors | undefined {
  const { components, calculus, instance } = job.system;
  const { definition } = instance;
  const [byTime, findFast, span] = [sightings(host, job), fastFinder(job), timeSpan(job)];
  const seen = byTime
    .flat()
    .map((at) => ({ at, ...findFast(at) }))
    .filter(({ spreads }) => spreads.some(Boolean));
  if (!seen.length) return undefined;
  const fast = upTo(components.length).filter((i) => seen.some(({ spreads }) => spreads[i]));
  /** For each expression, the root mean square over the sightings of what `measure` makes of its terms and its value. */
  const over = (
    expressions: readonly Node[],
    measure: (terms: Terms, value: number, k: number, own: Fast) => number,
  ): number[] => {
    const read = modelEvaluator(job, expressions);
    const all = seen.map((own, seed) => {
      const values = read(own.at);
      return termsOf(read, own.at, own, seed).map((terms, k) => measure(terms, values[k], k, own));
    });
    return expressions.map((_, k) => rms(all.map((row) => row[k])));
  };
  const [drifts, variances] = [components.map(({ itoDrift }) => itoDrift), components.map(({ variance }) => variance)];

  const apart = seen.some(({ isCoupled }) => isCoupled) ? byItself : 0;
  const bend = largest(
    over(
      drifts,
      ([, second, third], _, i, { rates, spreads }) => spreads[i] && (second + third) / (rates[i] * spreads[i]),
    ),
  );
  const skew =
    bend + largest(over(variances, (terms, value, i, { spreads }) => spreads[i] && ratio(total(terms), value)));
  const [mean, variance, shape] = [
    OFF.mean * product(bend, skew) + apart,
    OFF.variance * product(bend, skew) + apart,
    OFF.shape * skew,
  ].map((error) => Math.min(error, 1));
  const inMean = ([first, second, third]: Terms): number =>
    product(mean, first) + product(variance, second) + product(shape, third);

  const spreadOf = (i: number): number =>
    largest(byTime.map((paths) => standardDeviation(paths.map(({ slots }) => slots[i])) || 0));
  const shareOf = (i: number): number => Math.min(rms(seen.map(({ spreads }) => spreads[i])) / spreadOf(i), 1);
  const slowest = Math.min(...seen.map(({ rates }) => largest(rates)));
  // A slow state whose noise feels a fast one that shares that noise owes a skew to moves within a step.
  const sharesNoise = (i: number): boolean =>
    fast.some((j) => calculus.covariance(components[i].diffusion, components[j].diffusion) !== ZERO);
  const onTheWay = [
    ...over(drifts, (terms, _, i, { rates }) => (rates[i] ? 0 : inMean(terms))).map((rate, i) =>
      ratio(span * rate, rate && spreadOf(i)),
    ),
    ...over(variances, (terms, value, i, { rates }) =>
      rates[i] || !terms[0] ? 0 : (inMean(terms) + (sharesNoise(i) ? terms[0] / Math.sqrt(slowest * span) : 0)) / value,
    ),
    ...over(
      definition.jumps.map(({ rate }) => rate),
      (terms, value) => ratio(span * inMean(terms), Math.sqrt(1 + span * value)),
    ),
    // Fast states that feel each other may hold a slow sum between them.
    seen.some(({ isCoupled }) => isCoupled) ? mean * largest(fast.map(shareOf)) : 0,
    Number(watchedStates(job).some((i) => fast.includes(i))),
  ];

  const outputs = [
    ...definition.observables.map(({ expression }) => expression),
    ...definition.functionals.flatMap(({ kind, argument }) => (kind === 'integral' ? [] : argument)),
  ];
  const read = modelEvaluator(job, outputs);
  const values = byTime.map((paths) => paths.map(read));
  const widths = outputs.map((_, k) =>
    largest(values.map((paths) => standardDeviation(paths.map((row) => row[k])) || 0)),
  );
  const relative = (measure: (terms: Terms) => number): number =>
    largest(over(outputs, (terms, _, k) => Math.min(ratio(measure(terms), Math.max(widths[k], terms[0])) || 0, 1)));
  return {
    names:
      fast
        .slice(0, 3)
        .map((i) => components[i].name)
        .join(', ') + (fast.length > 3 ? ' and others' : ''),
    onTheWay: largest(onTheWay.map((error) => error || 0)),
    atOutputs: relative((terms) => inMean(terms) + product(shape, terms[1]) + product(variance / 4, terms[0])),
    inShape: relative(([first]) => product(shape / 6, first)),
  };
}

export function fastVariableWarnings(
  host: HostServices,
  job: Job,
  paths: number,
  statistics: Statistics,
): FastVariableWarning[] {
  const { method, step, tol } = job.spec;
  const { fastVariables: relaxes } = methodNamed(method);
  const { errors, share } = once(job.instance, ['hidden errors', method, step, tol], () => {
    const byQe = [qe, qej].includes(methodNamed(method))
      ? 1
      : job.program.adaptive && job.program.nearBound
        ? measureEffort(host, job).nearBoundFraction
        : 0;
    const long = relaxes ? 1 : byQe;
    return { errors: long ? hiddenErrors(host, job, byQe) : undefined, share: long };
  });
  if (!errors) return [];
  const allowed = 1 / Math.sqrt(paths) / share;
  const hasQuantiles = statistics.reductions.some(({ binned }) => binned);
  const atOutputs = relaxes === 'by short steps' ? 0 : Math.max(errors.atOutputs, hasQuantiles ? errors.inShape : 0);
  const isAtOutputs = errors.onTheWay < allowed;
  if (isAtOutputs && atOutputs < allowed) return [];
  const cure = isAtOutputs ? '--method stiff-graded, or a' : 'An explicit adaptive method, or a';
  const warning =
    `A step of ${method} spans many relaxation times of ${errors.names}, and does not give all of that law. ` +
    `That may leave a bias which the bias estimate cannot see. ${cure} --step that follows them, removes it.`;
  return [{ isAtOutputs, warning }];
}
