/** Chooses how far each parameter is moved for its sensitivity. */
import type { HostServices } from '../backends/backend.js';
import { withDependants, dependsOnAny } from '../compile/sensitivities/bumped-program.js';
import { scaleBump, type Bump, type ParameterMove } from '../compile/sensitivities/stencil.js';
import { expectedJumps, MAX_STRATIFIED_PROCESSES } from '../compile/sensitivities/strata.js';
import { varyJob, type Job } from '../compile/job.js';
import { parameter } from '../model/definition.js';
import { instantiate, parameterIndex, parameterLookup } from '../model/instance.js';
import { independent } from '../noise/sources.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { average, standardDeviation, largest, evenlySpacedIntegers, upTo, clamp } from '../util/numbers.js';
import { distanceToDiscontinuity } from './parameter-discontinuities.js';
import { isExact } from './exactness.js';
import { timeSpan } from './scales.js';

/** Enough to know a mean slope to a tenth, unless few paths feel the bump. */
const PATHS = 256;
/** A bump's bias is looked for on more, while their steps times their slots take some tens of milliseconds. */
const MOST_PATHS = 8192;
const TRIAL_WORK = 1e6;
/** With 100,000 paths, a bump moves an observable by about this share of its standard deviation. */
const MOVE = 0.05;
/** A smaller share of the parameter would drown in f32 rounding, and a larger one meet its curvature. */
const LEAST_SHARE = 1e-4;
const MOST_SHARE = 0.1;
/** Where few paths feel a bump, as one of a jump rate, the variance falls as the bump grows: here to a third. */
const MOST_SPARSE_SHARE = 0.3;
/** A slope that one path in seven has, and the others lack, has a deviation of this many times its mean size. */
const SPARSE = 2.5;
/** The shares of the parameter for the first trial, and for where the trials show no slope at all. */
const TRIAL_SHARE = 0.01;
const BLIND_SHARE = 0.003;
/** A trial that is far too wide for a digital still shrinks the next one twentyfold, so these reach the least share. */
const MOST_TRIALS = 4;
/** The share of the way to an edge that a bump may go; f32 must still tell the two apart. */
const APPROACH = 0.9;
/** At a digital, a one-sided difference has five times the variance of a central one; so has a central one this narrow. */
const NARROWEST_CENTRAL = 0.2;
/**
 * How many times as far a parameter moves for a second derivative: by itself, and with another. Only the paths that a
 * kink parts feel one; at 15% of a deviation the bias of a call's gamma is 0.2%, and the error of 100,000 paths 1%.
 */
const WIDENING = { pure: 3, mixed: 2 };
/** The share of the standard error that a bump's own bias may have, and how much narrower it may get for that in f32. */
const BIAS_SHARE = 0.25;
const MOST_NARROWING = 8;
/** Sobol points are worth at least this many times as many paths, for the smooth slopes whose bias can be measured. */
const SOBOL_GAIN = 100;
/** From one jump a run on, enough paths feel its rate. */
const RARE_JUMPS = 1;

/** Rounded down to four bits, so that f32 rounds a value and its bumped values alike. */
function shortened(distance: number): number {
  const unit = 2 ** (Math.floor(Math.log2(distance)) - 3);
  return distance && unit * Math.floor(distance / unit);
}

/** A move that stays clear of the edges within `distance`, if there are any and it can. `movers` share the room. */
function besideEdges({ system }: Job, parameter: string, distance: number, movers: number): ParameterMove | undefined {
  const value = parameterLookup(system.instance)(parameter);
  const index = parameterIndex(system.instance.definition, parameter);
  const rooms = distanceToDiscontinuity(system, index, 2 * distance * movers).map((room) => room / movers);
  if (Math.min(...rooms) >= distance) return undefined;
  const [below, above] = rooms.map((room) => APPROACH * room);
  const [narrow, wide] = [Math.min(below, above), Math.max(below, above) / 2].map(shortened);
  // With no room on either side, as on the edge of t == T, there is no derivative to find.
  if (Math.max(narrow, wide) < LEAST_SHARE * Math.min(Math.abs(value) || 1, distance / TRIAL_SHARE)) return undefined;
  if (narrow >= NARROWEST_CENTRAL * wide) return { parameter, up: value + narrow, down: value - narrow };
  return above > below
    ? { parameter, up: value + 2 * wide, down: value + wide }
    : { parameter, up: value - wide, down: value - 2 * wide };
}

/** Central where there is room, and otherwise one-sided, as beside a barrier or for a correlation of 1. */
function moveBy(job: Job, parameter: string, distance: number, movers = 1): ParameterMove {
  const { instance } = job;
  const value = parameterLookup(instance)(parameter);
  const { definition, overrides } = instance;
  const allows = (moved: number): boolean => {
    let other;
    try {
      other = instantiate(definition, { ...overrides, set: { ...overrides.set, [parameter]: moved } });
    } catch (error) {
      if (error instanceof InputError) return false;
      throw error;
    }
    if (
      String([other.times, other.fixings, other.eventTimes]) ===
      String([instance.times, instance.fixings, instance.eventTimes])
    )
      return true;
    throw new InputError(
      `--sensitivity ${parameter} is not possible: that parameter moves the outputs, the fixings or an event.`,
    );
  };
  const clear = besideEdges(job, parameter, distance, movers);
  if (clear && allows(clear.up) && allows(clear.down)) return clear;
  // A difference of first order needs a narrower bump for the same bias.
  for (const size of [distance, distance / 4]) {
    if (allows(value + size) && allows(value - size)) return { parameter, up: value + size, down: value - size };
  }
  const [up, down] = [value + distance / 4, value - distance / 4].map((moved) => (allows(moved) ? moved : value));
  if (up === down)
    throw new InputError(`--sensitivity ${parameter} is not possible: the model allows no other value near ${value}.`);
  return { parameter, up, down };
}

/** The values of some paths with these bumps, by output and channel; and how many paths failed. */
function trial(
  host: HostServices,
  model: Job,
  bumps: readonly Bump[],
  mostPaths = PATHS,
): { outputs: number; failed: number; at(output: number, channel: number): number[] } {
  const times = [0, ...evenlySpacedIntegers(model.times.length - 1, 4)].map((output) => model.times[output]);
  // Rough steps do, since only orders of magnitude matter.
  const step = isExact(model) ? Infinity : timeSpan(model) / 32;
  const job = varyJob(model, { bumps, times, step, tol: 0.01, seed: 0, noise: independent.name });
  const count = Math.floor(clamp(TRIAL_WORK / job.grid.roots / job.program.initial.length, PATHS, mostPaths));
  const { values, failures } = host.valuesSync(job, { first: 0, count });
  const at = (output: number, channel: number): number[] => {
    const cell = output * job.channels + channel;
    return [...values.subarray(cell * count, (cell + 1) * count)].filter(Number.isFinite);
  };
  return { outputs: times.length, failed: failures.length, at };
}

/** The rare jumps whose rates these parameters change. */
function rareJumps({ instance, system }: Job, parameters: readonly string[]): number[] {
  const { definition } = instance;
  const moved = withDependants(
    parameters.map((name) => parameter(parameterIndex(definition, name))),
    definition.parameters.map(({ expression }, i) => [parameter(i), expression]),
  );
  const feels = dependsOnAny(
    definition.jumps.map(({ rate }) => rate),
    moved,
  );
  return upTo(feels.length)
    .filter((process) => feels[process] && system.sampler.constantValue(expectedJumps(instance, process)) < RARE_JUMPS)
    .slice(0, MAX_STRATIFIED_PROCESSES);
}

function bumpOf(model: Job, move: ParameterMove, second?: ParameterMove): Bump {
  const strata = rareJumps(model, [move.parameter, (second ?? move).parameter]);
  return { ...move, ...(second && { second }), smoothed: true, ...(strata.length > 0 && { strata }) };
}

/** How far to move a parameter for a first derivative. It `isOnlyUp` where paths fail below its value. */
function chooseDistance(
  host: HostServices,
  model: Job,
  parameter: string,
  paths: number,
): { distance: number; isOnlyUp?: boolean } {
  const value = parameterLookup(model.instance)(parameter);
  const size = Math.abs(value) || 1;
  const observables = model.instance.definition.observables.length;
  // The bias of a central difference then falls as fast as the standard error.
  const shrinking = Math.min((1e5 / paths) ** 0.25, 2);
  let distance = TRIAL_SHARE * size;
  for (let turn = 1; turn <= MOST_TRIALS; turn++) {
    const bump = bumpOf(model, moveBy(model, parameter, distance));
    const { outputs, failed, at } = trial(host, model, [bump]);
    // A bump that makes paths fail, such as a rate below zero, is tried on the other side.
    if (failed > PATHS / 2 && bump.down < value && bump.up > value)
      return { distance: bump.up - value, isOnlyUp: true };
    let isSparse = bump.strata !== undefined;
    const pulls = upTo(outputs).flatMap((output) =>
      upTo(observables).map((c) => {
        const slopes = at(output, observables + c);
        const typical = average(slopes.map(Math.abs));
        isSparse ||= standardDeviation(slopes) > SPARSE * typical;
        return typical / standardDeviation(at(output, c));
      }),
    );
    const strongest = largest(pulls.filter(Number.isFinite));
    // A bump that none of these few paths feels is no reason to go back to a wider one.
    if (turn > 1 && strongest === 0) break;
    const wanted = strongest >= 0 ? (MOVE * shrinking) / strongest : BLIND_SHARE * size;
    const tried = distance;
    const most = (isSparse ? MOST_SPARSE_SHARE : MOST_SHARE) * shrinking * size;
    distance = Math.min(Math.max(wanted, LEAST_SHARE * size), most);
    // A bump that is wider than the feature it measures understates the slope, and so asks for too wide a next one.
    if (turn > 1 && distance > tried / 8) break;
  }
  return { distance };
}

/** Where a slope is smooth, a few paths show its bump's bias. The bump then shrinks until that is small enough. */
function narrowed(host: HostServices, model: Job, bump: Bump, paths: number): Bump {
  const valueOf = parameterLookup(model.instance);
  const observables = model.instance.definition.observables.length;
  const { outputs, at } = trial(host, model, [bump, scaleBump(bump, 0.5, valueOf)], MOST_PATHS);
  const worth = paths * (model.noise.scrambles ? SOBOL_GAIN : 1);
  const excesses = upTo(outputs - 1).flatMap((before) =>
    upTo(observables).map((c) => {
      const [wide, narrow] = [1, 2].map((b) => at(before + 1, b * observables + c));
      const gaps = wide.map((slope, path) => slope - narrow[path]);
      const bias = (4 / 3) * (Math.abs(average(gaps)) - (2.5 * standardDeviation(gaps)) / Math.sqrt(gaps.length));
      return bias / Math.max((BIAS_SHARE * standardDeviation(wide)) / Math.sqrt(worth), 1e-5 * Math.abs(average(wide)));
    }),
  );
  const excess = largest(excesses.filter(Number.isFinite));
  return excess > 1 ? scaleBump(bump, Math.max(excess ** -0.5, 1 / MOST_NARROWING), valueOf) : bump;
}

function chooseBump(host: HostServices, model: Job, parameters: readonly string[], paths: number): Bump {
  const [first, second] = parameters;
  const size = parameters.find((name) => model.instance.definition.sizes.includes(name));
  if (size)
    throw new InputError(`--sensitivity ${size} is not possible: a range or a subscript depends on that parameter.`);
  const valueOf = parameterLookup(model.instance);
  const moveOf = (parameter: string, widening: number, movers: number): ParameterMove => {
    const value = valueOf(parameter);
    const { distance, isOnlyUp } = once(model, ['distance', parameter, paths], () =>
      chooseDistance(host, model, parameter, paths),
    );
    if (isOnlyUp) return { parameter, up: value + (widening * distance) / 4, down: value };
    const wider = Math.min(widening * distance, MOST_SHARE * (Math.abs(value) || 1));
    return moveBy(model, parameter, widening > 1 ? shortened(Math.max(wider, distance)) : distance, movers);
  };
  if (!second) return narrowed(host, model, bumpOf(model, moveOf(first, 1, 1)), paths);
  if (second !== first) {
    const [one, other] = parameters.map((parameter) => moveOf(parameter, WIDENING.mixed, 2));
    return narrowed(host, model, bumpOf(model, one, other), paths);
  }
  let move = moveOf(first, WIDENING.pure, 1);
  const [value, { up, down }] = [valueOf(first), move];
  // On one side there are three points, of which the furthest must keep within the move.
  if (down >= value) move = { ...move, up: value + (2 * (up - value)) / 3, down: value + (up - value) / 3 };
  if (up <= value) move = { ...move, up: value + (down - value) / 3, down: value + (2 * (down - value)) / 3 };
  return narrowed(host, model, bumpOf(model, move, move), paths);
}

/** Each sensitivity is to one parameter, or to a pair. */
export function chooseBumps(
  host: HostServices,
  model: Job,
  sensitivities: readonly (readonly string[])[],
  paths: number,
): Bump[] {
  return sensitivities.map((parameters) => chooseBump(host, model, parameters, paths));
}
