/**
 * How many steps it takes to notice how the coefficients change along a path. A narrow pulse between two stages, or a
 * wave with the step's period, would be missed by the error estimate, and by every comparison of coarse steps.
 */
import type { HostServices } from '../backends/backend.js';
import { findSingularities } from '../compile/features/singular-times.js';
import { makeJob, type Job } from '../compile/job.js';
import { eventConditionsOf } from '../compile/events/conditions.js';
import { STATE, state, TIME, time, type Instance } from '../model/definition.js';
import { isLarge } from '../model/size.js';
import { constant, ONE, substitute, ZERO } from '../symbolic/build.js';
import { sampleByStructure } from '../symbolic/sample-by-structure.js';
import { cachedSearch, topologicalOrder, type Node } from '../symbolic/node.js';
import type { ModelSampler } from '../system/sampler.js';
import { changesWithTime } from '../system/structure.js';
import type { System } from '../system/system.js';
import { largest, percentile, total, upTo } from '../util/numbers.js';
import { BASE_SPEC, timeSpan } from './scales.js';

/** The samples of a first look, and of a second where that was too coarse. The second reaches the pilot's ceiling. */
const LOOKS = [2 ** 13, 2 ** 17];
/** The share of a series' variation that may lie outside what the ends of steps show: about 8 steps for a pulse. */
const HIDDEN = 0.01;
/** The share that the middles of steps may miss. Once they see the most of it, the pilot sees the rest. */
const MISSED = 0.3;
/** The steps for each rise or fall of a wave. Its errors add up over many periods, and at 4 they reach 5%. */
const PER_SWING = 8;
/** Within 4 steps of a singular instant all levels take the same steps, so that must be at most half of the way. */
const PER_INSTANT = 16;

/** Of a large system's like terms, this many are watched. Its skeleton may have this many numbers: 128 MB. */
const LIKE_TERMS = 8;
const MOST_SKELETON = 2 ** 24;

/** Where in its cell a sample lies. Steps of the golden ratio fall in with no period. */
const placeOf = (cell: number): number => cell + ((0.5 + cell * 0.6180339887) % 1);

/** The outermost parts of `graphs` that are no polynomials. Each may be a pulse, however small beside the whole. */
function wavyParts(graphs: readonly Node[], probe: ModelSampler): Node[] {
  const isFixed = ({ families }: Node): boolean => !(families & (STATE | TIME));
  const isOff = ({ op, args }: Node): boolean =>
    op === 'mul' && args.some((arg) => isFixed(arg) && probe.sample(arg)[0] === 0);
  const isTame = ({ op, args }: Node): boolean =>
    /^(variable|add|sub|neg|mul|select|sqrt|log)$/.test(op) || (op === 'div' && isFixed(args[1]));
  return topologicalOrder(graphs, (node) => isFixed(node) || isOff(node) || !isTame(node)).filter(
    (node) => !isFixed(node) && !isTame(node),
  );
}

/** A table that has t only as an argument of its own hides nothing in time, since steps land on its knots. */
const isLandedOn = ({ op, args: [, ...cells] }: Node): boolean =>
  op === 'table' && cells.every((cell) => !(cell.families & TIME) || cell.args[0].args[1] === time);

/** The states along the path that has neither noise nor jumps, at the ends of the cells. After a failure they stay. */
function skeleton(host: HostServices, instance: Instance, cells: number): number[][] {
  const { definition, times } = instance;
  const place = definition.time.places.start;
  const states = definition.states.map((own) => ({ ...own, diffusion: new Map(), jumps: new Map() }));
  const observables = states.map(({ name }, i) => ({ name, expression: state(i), place }));
  const quiet = { ...definition, states, observables, noises: [], correlations: [], jumps: [], marks: [] };
  const job = makeJob(
    { ...instance, definition: { ...quiet, functionals: [], events: [] }, fixings: [], eventTimes: [] },
    { ...BASE_SPEC, times: upTo(cells + 1).map((i) => times[0] + (timeSpan(instance) * i) / cells) },
  );
  const [{ channels, outputsReached }] = host.probe(job, { paths: 1, observe: true }).paths;
  let latest: number[] = states.map(() => 0);
  return job.times.map((_, output) => {
    if (output < outputsReached) latest = [...channels.subarray(output * job.channels, (output + 1) * job.channels)];
    return latest;
  });
}

/** Whether a state follows its skeleton as a phase does: further than its noise takes it, and without chatter. */
function isPhase({ instance, calculus, sampler: probe }: System, path: readonly number[][], i: number): boolean {
  const { diffusion } = instance.definition.states[i];
  const course = path.map((states) => states[i]);
  const range = largest(course.map((x) => Math.abs(x - course[0])));
  const variance = diffusion.size ? probe.sample(calculus.covariance(diffusion, diffusion))[0] : 0;
  const moves = course.slice(1).map((x, cell) => (Math.abs(x - course[cell]) > 1e-9 * range ? x - course[cell] : 0));
  const chatters = moves.some((move, cell) => move * moves[cell + 1] < 0 && moves[cell + 1] * moves[cell + 2] < 0);
  return range * range > variance * timeSpan(instance) && !chatters;
}

/** The most cells that a step may span. `size` is the series' size elsewhere, in case its terms cancel here. */
function widestStep(series: readonly number[], size: number): number {
  const cells = series.length;
  const usual = percentile(series, 0.5);
  const mass = total(series.map((value) => Math.abs(value - usual)));
  const rounding = 1e-9 * Math.max(Math.abs(usual), size) * cells;
  const hidden = (width: number, offset: number): number => {
    let sum = 0;
    for (let from = -offset; from < cells; from += width) {
      const [first, last] = [Math.max(from, 0), Math.min(from + width, cells - 1)];
      const [low, high] = [Math.min(series[first], series[last]), Math.max(series[first], series[last])];
      for (let i = first; i < last; i++) sum += Math.max(low - series[i], series[i] - high, 0);
    }
    return sum;
  };
  // Every method has a stage at the start, so it sees a transient there.
  const missed = (width: number): number => {
    let sum = 0;
    for (let from = width; from < cells; from += width)
      sum += Math.abs(total(series.slice(from, from + width)) - width * series[from + width / 2]);
    return sum;
  };
  // A second grid, so that a pulse is not seen merely because a step ends on it.
  const hides = (width: number): boolean =>
    Math.max(hidden(width, 0), hidden(width, Math.round(width / 3))) > HIDDEN * mass + rounding;
  let width = 2;
  while (width < cells / 4 && !hides(2 * width)) width *= 2;
  while (width > 2 && missed(width) > MISSED * mass + rounding) width /= 2;
  const range = largest(series) + largest(series.map((value) => -value));
  const travel = total(series.slice(1).map((value, i) => Math.abs(value - series[i])));
  return range * cells > rounding ? Math.min(width, (cells * range) / (PER_SWING * travel)) : width;
}

export function stepsToResolvePulses(host: HostServices, { system, instance }: Job): number {
  const { components, sampler: probe } = system;
  const rates = instance.definition.jumps.map(({ rate }) => rate);
  const coefficients = [
    ...components.flatMap(({ itoDrift, diffusion }, i) => [system.regularDrifts[i] ?? itoDrift, ...diffusion.values()]),
    ...rates,
    ...eventConditionsOf(system).thresholds.flatMap(({ quantity, value: threshold }) => [quantity, threshold]),
  ];
  // Steps see to poles and singular instants by themselves.
  const singularities = findSingularities(system);
  const singular = singularities.flatMap(({ terms }) => terms);
  const tables = wavyParts(coefficients, probe).filter(isLandedOn);
  const wholes = substitute(coefficients, [
    ...singular.map((term) => [term, term.op === 'div' ? term.args[0] : ONE] as const),
    ...tables.map((table) => [table, substitute([table], [[time, constant(probe.timeOf(3))]])[0]] as const),
  ]);
  const some = (all: readonly Node[]): Node[] =>
    isLarge(instance.definition) ? sampleByStructure([...new Set(all)], LIKE_TERMS) : [...new Set(all)];
  const parts = wavyParts(wholes, probe);
  // Switches in time need no small steps, since steps land on them.
  const timed = some([...wholes, ...parts].filter(changesWithTime));
  const ofStates = new Set(parts.filter(({ families }) => families & STATE));
  // A plain rate swings with its states too, and its error shows only on the few paths whose jumps it changes.
  const drifts = cachedSearch(({ family, value }) => family === STATE && components[value].itoDrift !== ZERO);
  const swinging = rates.filter((rate) => wholes.includes(rate) && drifts(rate));
  const phased = some([...wholes.filter(cachedSearch((node) => ofStates.has(node))), ...ofStates, ...swinging]);
  const felt = new Set(topologicalOrder(phased));
  const held = probe.initialStates.map((start) => 1.1 * start || 0.1);

  const stepsFor = (watched: readonly Node[], cells: number, statesAt: (cell: number) => number[]): number => {
    const run = probe.evaluator(watched);
    const samples = upTo(watched.length && cells).map((cell) =>
      run(statesAt(cell), instance.times[0] + (timeSpan(instance) * placeOf(cell)) / cells),
    );
    const sizes = run(probe.points[0], probe.timeOf(0)).map((value) => Math.abs(value) || 0);
    return largest(
      sizes.map(
        (size, i) =>
          cells /
          widestStep(
            samples.map((values) => values[i]),
            size,
          ),
      ),
    );
  };
  let steps = Math.max(1, PER_INSTANT * total(singularities.map(({ times: instants }) => instants.length)));
  for (const cells of LOOKS) {
    const path = phased.length && cells * held.length <= MOST_SKELETON ? skeleton(host, instance, cells) : [];
    const follows = held.map((_, i) => path.length > 0 && felt.has(state(i)) && isPhase(system, path, i));
    const [phases, there] = [upTo(held.length).filter((i) => follows[i]), [...held]];
    const along = (cell: number): number[] => {
      for (const i of phases) there[i] = path[cell][i] + (placeOf(cell) - cell) * (path[cell + 1][i] - path[cell][i]);
      return there;
    };
    const moving = follows.includes(true) ? phased : [];
    steps = Math.max(
      steps,
      stepsFor(timed, cells, () => held),
      stepsFor(moving, cells, along),
    );
    if (steps < cells / 2) break;
  }
  return Math.round(steps);
}
