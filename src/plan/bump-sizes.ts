/**
 * Chooses how far to bump each parameter for a sensitivity, which is computed as a finite difference on common noise. A
 * bump is the small change of the parameter over which that difference is taken.
 *
 * A wide bump has a bias from curvature. A narrow one has a large variance if the payoff has a jump, and is lost in f32
 * rounding. A few hundred trial paths show how strongly the observables respond, and the bump is sized from that.
 */
import type { HostServices } from '../backends/backend.js';
import type { Job } from '../compile/job.js';
import { dependsOnAny, withDependants } from '../compile/sensitivities/bumped-program.js';
import { scaleBump, stencilOf, type Bump, type ParameterMove } from '../compile/sensitivities/stencil.js';
import { expectedJumps, MAX_STRATIFIED_PROCESSES } from '../compile/sensitivities/strata.js';
import { parameter as parameterNode } from '../model/definition.js';
import { parameterIndex, parameterLookup } from '../model/instance.js';
import { once } from '../util/memo.js';
import { average, largest, standardDeviation, upTo } from '../util/numbers.js';
import {
  INITIAL_RELATIVE_BUMP,
  isAllowedSetting,
  MIN_RELATIVE_BUMP,
  placeMove,
  roundDownToFourBits,
} from './bump-placement.js';
import { MAX_TRIAL_PATHS, runTrial, type BumpTrial } from './bump-trial.js';
import { assertNoJumpInMean, narrowToValidValues } from './bump-validity.js';
import { assertNotWholeNumber } from './whole-parameters.js';

/**
 * The limit on the trials for one parameter. If a bump is far too wide for a digital payoff, the payoff moves by about
 * its standard deviation whatever the width, so the next bump is about `TARGET_MOVE.fraction` (1/20) as wide. Even if
 * the first trial calls for the widest bump, three such cuts lead from there to `MIN_RELATIVE_BUMP`.
 */
const MAX_TRIALS = 4;
/** The search ends when a trial calls for a bump that is less than this many times narrower than its own. */
const SETTLED_RATIO = 8;

/**
 * In an ensemble of `paths` paths, a bump should move an observable by about this `fraction` of its standard deviation.
 * With n paths, the bump is therefore
 *
 *   fraction × min((paths / n)^(1/4), 2) × standard deviation / mean |slope|,
 *
 * within limits that are relative to the size of the parameter.
 */
const TARGET_MOVE = { fraction: 0.05, paths: 1e5 };
/** A bump of more than this fraction of the parameter would be distorted by curvature. */
const MAX_RELATIVE_BUMP = 0.1;
/**
 * The limit if only a few paths respond, as to a jump rate. The variance of the sensitivity is then ∝ 1/width, so at
 * this limit it is a third of the variance at `MAX_RELATIVE_BUMP`.
 */
const MAX_RELATIVE_SPARSE_BUMP = 0.3;
/** A slope that only one path in seven has, has a standard deviation of √6 ≈ 2.5 times its mean size. */
const SPARSE_SLOPE_RATIO = 2.5;
/** The bump, relative to the parameter, when the trials show no slope at all. */
const FALLBACK_RELATIVE_BUMP = 0.003;
/**
 * How many times further a parameter moves for a second derivative, by itself or with another parameter. At a kink,
 * only the paths whose bumped copies fall on different sides contribute. At 15% of a standard deviation, the gamma of a
 * call has a bias of 0.2%, and a standard error of 1% with 100,000 paths.
 */
const SECOND_DERIVATIVE_WIDENING = { pure: 3, mixed: 2 };

/** The bias of a bump may be the larger of these fractions of the standard error and of the sensitivity itself. */
const ALLOWED_BIAS = { ofStandardError: 0.25, ofValue: 1e-5 };
/** Only the part of a measured bias that exceeds this many standard errors counts. */
const BIAS_SIGNIFICANCE = 2.5;
/** To reduce its bias, a bump may become this many times narrower. Any more would be lost in f32 rounding. */
const MAX_NARROWING = 8;
/** For the smooth slopes whose bias can be measured, Sobol points are worth at least this many times as many paths. */
const SOBOL_GAIN = 100;
/** A jump process is rare if a path expects fewer jumps than this. With more, enough paths respond to its rate. */
const RARE_JUMPS = 1;

/** Returns the indices of the rare jump processes whose rates depend on the given parameters. */
function rareJumpsAffectedBy({ instance, system }: Job, parameters: readonly string[]): number[] {
  const { definition } = instance;
  const movedParameters = withDependants(
    parameters.map((name) => parameterNode(parameterIndex(definition, name))),
    definition.parameters.map(({ expression }, i) => [parameterNode(i), expression]),
  );
  const rates = definition.jumps.map(({ rate }) => rate);
  const isAffected = dependsOnAny(rates, movedParameters);
  const isRare = (process: number): boolean =>
    system.sampler.constantValue(expectedJumps(instance, process)) < RARE_JUMPS;
  return upTo(rates.length)
    .filter((process) => isAffected[process] && isRare(process))
    .slice(0, MAX_STRATIFIED_PROCESSES);
}

/**
 * Builds the bump for one move, or for two in a second derivative. A move is a parameter with the two values, `up` and
 * `down`, that it takes. `smoothed` replaces the indicators of barriers and digitals by their probabilities, and
 * `strata` lists the affected rare jump processes, whose first jump is sampled with stratification.
 */
function makeBump(job: Job, move: ParameterMove, second?: ParameterMove): Bump {
  const strata = rareJumpsAffectedBy(job, [move.parameter, (second ?? move).parameter]);
  return { ...move, ...(second && { second }), smoothed: true, ...(strata.length > 0 && { strata }) };
}

/** How the observables of a trial respond to its one bump. */
interface Response {
  /** The largest mean absolute slope of an observable, in its standard deviations. It is −∞ if none has a spread. */
  readonly strongest: number;
  /** Whether some slope is nonzero on only a few of the paths. */
  readonly isSparse: boolean;
}

function measureResponse(trial: BumpTrial, observables: number): Response {
  const strengths: number[] = [];
  let isSparse = false;
  for (const output of upTo(trial.outputs)) {
    for (const c of upTo(observables)) {
      const slopes = trial.valuesAt(output, observables + c);
      const typicalSlope = average(slopes.map(Math.abs));
      isSparse ||= standardDeviation(slopes) > SPARSE_SLOPE_RATIO * typicalSlope;
      strengths.push(typicalSlope / standardDeviation(trial.valuesAt(output, c)));
    }
  }
  return { strongest: largest(strengths.filter(Number.isFinite)), isSparse };
}

/** How far to move a parameter for a first derivative. */
interface BumpDistance {
  readonly distance: number;
  /**
   * If paths fail under a central bump, as for a rate below zero, the one direction in which the parameter may move.
   */
  readonly onlyDirection?: 1 | -1;
}

/** Returns the move from a parameter's value to that value plus `change`. */
const oneSidedMove = (parameter: string, value: number, change: number): ParameterMove => ({
  parameter,
  up: Math.max(value, value + change),
  down: Math.min(value, value + change),
});

function chooseDistance(host: HostServices, job: Job, parameter: string, paths: number): BumpDistance {
  const value = parameterLookup(job.instance)(parameter);
  const size = Math.abs(value) || 1;
  // With a width ∝ paths^(−1/4), the bias of a central difference, ∝ width², falls as fast as the standard error.
  const pathFactor = Math.min((TARGET_MOVE.paths / paths) ** 0.25, 2);
  let distance = INITIAL_RELATIVE_BUMP * size;
  for (let iteration = 1; iteration <= MAX_TRIALS; iteration++) {
    const bump = makeBump(job, placeMove(job, parameter, distance));
    const trial = runTrial(host, job, [bump]);
    const isCentral = bump.down < value && bump.up > value;
    if (isCentral && trial.failedShare > 1 / 2) {
      const width = bump.up - value;
      const [above, below] = [width, -width].map(
        (change) => runTrial(host, job, [makeBump(job, oneSidedMove(parameter, value, change))]).failedShare,
      );
      return { distance: width, onlyDirection: below < above ? -1 : 1 };
    }

    const { strongest, isSparse } = measureResponse(trial, job.instance.definition.observables.length);
    // If none of these few paths responds to a narrowed bump, that is no reason to go back to a wider one.
    if (iteration > 1 && strongest === 0) break;
    const ideal = strongest >= 0 ? (TARGET_MOVE.fraction * pathFactor) / strongest : FALLBACK_RELATIVE_BUMP * size;
    const maxRelative = isSparse || bump.strata ? MAX_RELATIVE_SPARSE_BUMP : MAX_RELATIVE_BUMP;
    const previous = distance;
    distance = Math.min(Math.max(ideal, MIN_RELATIVE_BUMP * size), maxRelative * pathFactor * size);
    // A bump that is wider than the feature it measures understates the slope, so a large cut calls for another trial.
    if (iteration > 1 && distance > previous / SETTLED_RATIO) break;
  }
  return { distance };
}

/**
 * Narrows a bump until its bias is small next to the ensemble's standard error. This works where the slope is smooth,
 * so that a few paths show the bias. The bias is ∝ width², so it is 4/3 of the gap between the bump and one half as
 * wide.
 */
function narrowToReduceBias(host: HostServices, job: Job, bump: Bump, paths: number): Bump {
  const valueOf = parameterLookup(job.instance);
  const observables = job.instance.definition.observables.length;
  const trial = runTrial(host, job, [bump, scaleBump(bump, 0.5, valueOf)], MAX_TRIAL_PATHS);
  const effectivePaths = paths * (job.noise.scrambles ? SOBOL_GAIN : 1);
  const biasOverAllowed = (output: number, c: number): number => {
    const [wide, narrow] = [1, 2].map((b) => trial.valuesAt(output, b * observables + c));
    const gaps = wide.map((slope, path) => slope - narrow[path]);
    const noise = (BIAS_SIGNIFICANCE * standardDeviation(gaps)) / Math.sqrt(gaps.length);
    const bias = (4 / 3) * (Math.abs(average(gaps)) - noise);
    const allowed = Math.max(
      (ALLOWED_BIAS.ofStandardError * standardDeviation(wide)) / Math.sqrt(effectivePaths),
      ALLOWED_BIAS.ofValue * Math.abs(average(wide)),
    );
    return bias / allowed;
  };
  const laterOutputs = upTo(trial.outputs).slice(1);
  const ratios = laterOutputs.flatMap((output) => upTo(observables).map((c) => biasOverAllowed(output, c)));
  const worst = largest(ratios.filter(Number.isFinite));
  return worst > 1 ? scaleBump(bump, Math.max(worst ** -0.5, 1 / MAX_NARROWING), valueOf) : bump;
}

/**
 * Shrinks a one-sided move for a second derivative, which adds a third point beyond `up` and `down`. Those two move to
 * 1/3 and 2/3 of the furthest distance, so that the third point lands where the furthest one was. `up` is only the
 * higher of the two points: in a one-sided move, both may lie below the parameter's value, or both above it.
 */
function fitThirdPoint(move: ParameterMove, value: number): ParameterMove {
  const { up, down } = move;
  if (up <= value) return { ...move, up: value + (down - value) / 3, down: value + (2 * (down - value)) / 3 };
  if (down >= value) return { ...move, up: value + (2 * (up - value)) / 3, down: value + (up - value) / 3 };
  return move;
}

/** Returns the bump for a derivative by one parameter, or for a second derivative by two, before any narrowing. */
function initialBump(host: HostServices, job: Job, parameters: readonly string[], paths: number): Bump {
  const valueOf = parameterLookup(job.instance);
  const chooseMove = (parameter: string, widening: number, movingParameters: number): ParameterMove => {
    const value = valueOf(parameter);
    const { distance, onlyDirection } = once(job, ['distance', parameter, paths], () =>
      chooseDistance(host, job, parameter, paths),
    );
    // A one-sided difference of two points has an error of first order, so it needs a narrower bump for the same bias.
    // It takes a quarter of the distance, as in `placeMove`.
    if (onlyDirection) return oneSidedMove(parameter, value, (onlyDirection * widening * distance) / 4);
    if (widening === 1) return placeMove(job, parameter, distance, movingParameters);
    const widened = Math.min(widening * distance, MAX_RELATIVE_BUMP * (Math.abs(value) || 1));
    return placeMove(job, parameter, roundDownToFourBits(Math.max(widened, distance)), movingParameters);
  };

  const [first, second] = parameters;
  if (!second) return makeBump(job, chooseMove(first, 1, 1));
  if (second !== first) {
    const moves = parameters.map((parameter) => chooseMove(parameter, SECOND_DERIVATIVE_WIDENING.mixed, 2));
    return makeBump(job, moves[0], moves[1]);
  }
  const move = fitThirdPoint(chooseMove(first, SECOND_DERIVATIVE_WIDENING.pure, 1), valueOf(first));
  return makeBump(job, move, move);
}

/** Returns whether a central bump has all its points allowed, and stays clear of discontinuities. */
function hasRoomFor(job: Job, bump: Bump): boolean {
  const valueOf = parameterLookup(job.instance);
  const moves = bump.second && bump.second.parameter !== bump.parameter ? [bump, bump.second] : [bump];
  const staysCentral = ({ parameter, up, down }: ParameterMove): boolean => {
    const distance = (up - down) / 2;
    const placed = placeMove(job, parameter, distance, moves.length);
    const value = valueOf(parameter);
    return placed.up === value + distance && placed.down === value - distance;
  };
  return moves.every(staysCentral) && stencilOf(bump, valueOf).every(({ set }) => isAllowedSetting(job.instance, set));
}

/**
 * Returns a bump for each sensitivity of an ensemble of `paths` paths. A sensitivity is given as the name of one
 * parameter, or as two names for a second derivative. A `suggested` bump is taken without a search if it has room.
 */
export function chooseBumps(
  host: HostServices,
  job: Job,
  sensitivities: readonly (readonly string[])[],
  paths: number,
  suggested?: readonly Bump[],
): Bump[] {
  return sensitivities.map((parameters, i) => {
    for (const parameter of parameters) assertNotWholeNumber(job.system, parameter);
    if (suggested && hasRoomFor(job, suggested[i])) {
      assertNoJumpInMean(host, job, suggested[i]);
      return suggested[i];
    }
    const bump = narrowToValidValues(host, job, initialBump(host, job, parameters, paths));
    assertNoJumpInMean(host, job, bump);
    return narrowToReduceBias(host, job, bump, paths);
  });
}
