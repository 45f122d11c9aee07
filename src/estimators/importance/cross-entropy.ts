/**
 * Learns the control of one way to a rare event by the multilevel cross-entropy method (Rubinstein, 1997; de Boer,
 * Kroese, Mannor and Rubinstein, 2005).
 *
 * Each stage runs fresh paths under the control so far. While few of them reach the event, the next control is fitted
 * to those that came closest, so each stage raises the level that the paths reach. Once enough of them do, the control
 * is fitted to the paths in proportion to their payoff, which is the distribution that would leave no variance.
 *
 * The method tends to settle on one route to the event. If there is another, as for `X*Y > 12`, the result would be a
 * part of the answer with a small error. So the search is repeated among the paths that go against every control found
 * so far, until those are shown to be too unlikely to matter.
 */
import type { Way } from '../../compile/importance/measure.js';
import { percentile, powerOfTwoWithin, standardDeviation, total, upTo } from '../../util/numbers.js';
import { followsControl, initialNumbers, type WeightedPath } from './control-basis.js';
import { effectiveSize, fitControl } from './fit-control.js';
import type { LearningPath } from './learning-paths.js';

/** Runs `count` fresh paths under the control with the given numbers. */
export type PathSource = (numbers: readonly number[], count: number) => Promise<LearningPath[]>;

/** What one search has found. */
interface Route {
  /** The numbers of its control. They are absent if no control reached the event with weights that can be trusted. */
  readonly numbers?: readonly number[];
  /** The probability of the event by this route, or if it was not reached, that of the closest level that was. */
  readonly probability: number;
  /** The route's contribution to the mean square of the observable's difference from its usual value. */
  readonly meanSquare: number;
  /** Whether any of its paths reached the event. */
  readonly hasHits: boolean;
}

/** What learning has found out about one way. */
export interface LearntWay {
  /** The numbers of a control for each route that was reached. */
  readonly controls: readonly (readonly number[])[];
  /** The probability and the contribution to the mean square of those routes together. */
  readonly probability: number;
  readonly meanSquare: number;
  /** An estimate of the most probability that the routes which were not reached can have. */
  readonly missedProbability: number;
}

/** The limits of one search. */
interface Search {
  /** The most paths of a stage while the levels rise, and once the payoff is fitted. */
  readonly maxPaths: { readonly onLevels: number; readonly onPayoff: number };
  /** The search ends when its level is less likely than this. */
  readonly minProbability: number;
  /** The controls that have been found already. Paths that follow any of them are left out. */
  readonly known: readonly (readonly number[])[];
}

/** The fraction of a stage's paths that set the next level. Kroese and others advise 1% to 10%. */
const ELITE_FRACTION = 0.1;
/** The paths of the first stage. Their number doubles, as far as the caller allows, while a fit has too few of them. */
export const FIRST_STAGE_PATHS = 512;
/** The effective number of paths that a fit should have, and the fewest that it can do with. */
const EFFECTIVE_PATHS = { wanted: 32, min: 6 };
/** The payoff replaces the levels once this fraction of the paths has one, and then for as long as it can be fitted. */
const MIN_HIT_FRACTION = 0.03;
/**
 * Learning ends when the fit to the payoff rests on `effectivePaths` paths, and two stages differ by less than the
 * factor `minGain` in their efficiency. With 100 numbers in a control, its noise then adds a third to the variance.
 */
const CONVERGED = { effectivePaths: 300, minGain: 1.3 };
/**
 * The mean payoff is still rising if it exceeds its value `stages` stages earlier by `errors` standard errors. A control
 * for a deep well gained about 15% in each stage, which takes two stages to stand out from the noise. An earlier mean
 * that rests on few hits could hide any rise, so its relative error is capped at `maxError`, the error of 400 hits.
 */
const RISE = { stages: 2, errors: 2, maxError: 0.05 };
/** Hits beyond this multiple of what convergence needs only cost time. They are not fitted, and later stages shrink. */
const AMPLE_FACTOR = 1.5;
/** A control is trusted if its last stage had this many effective hits. */
const MIN_TRUSTED_HITS = 30;
/**
 * The limits on all stages, and on those that fit the payoff. A stage usually gains two decades of probability or more.
 * The second limit does not apply while the mean payoff is still rising.
 */
const MAX_STAGES = { all: 48, onPayoff: 12 };
/** Learning gives up after this many stages in a row with the most paths that did not raise the level. */
const MAX_STALLS = 2;
/**
 * A level creeps if, at its pace over the last `stages` stages, it would not reach the event within the stage limit.
 * The stages then get more paths, and the search ends once they have the most. The search for the first route assumes
 * that its pace will grow by the factor `speedUp`, as it did in an escape over 30 kT. A search for a further route ends
 * as soon as it creeps, because its paths then cannot get closer without following a known control.
 */
const PACE = { stages: 4, speedUp: 4 };
/** An event that is less likely than this is taken to be impossible. Its squared weights still fit in f64. */
export const MIN_PROBABILITY = 1e-60;
/** A route does not matter if it is less likely than this fraction of those that were found. */
export const NEGLIGIBLE_FRACTION = 1e-4;
/** The unsteered paths of a run find all the routes to an event that is more likely than this. */
const COMMON_PROBABILITY = 0.01;
/**
 * The most paths of a stage that looks for a further route, since usually there is none. Uneven weights alone do not
 * enlarge a stage beyond this either. On four escape problems, that took a quarter longer for the same accuracy.
 */
const CHEAP_STAGE_PATHS = 2048;

/** The shortfall of a path that closed its gap at an output, but at a time when that did not count. */
const MIN_SHORTFALL = 1e-100;

/** Returns how far a path stayed from one requirement, in the unit of its gap, or as a fraction of the time. */
function shortfall({ requirements }: Way, path: LearningPath, index: number): number {
  const { when, isDecided } = requirements[index];
  if (when === 'end') return path.gap(path.steps, index);
  if (when === 'always')
    return upTo(path.steps + 1).filter((output) => path.isDecided(output, index)).length / path.steps;
  if (path.isDecided(path.steps, index)) return 0;
  let closest = Infinity;
  for (let output = 1; output <= path.steps; output++) closest = Math.min(closest, path.gap(output, index));
  return isDecided ? Math.max(closest, MIN_SHORTFALL) : closest;
}

/**
 * Returns a function that measures how far a path stayed from the event. It is the sum of its shortfalls, each relative
 * to their scatter on the unsteered paths. It is at most 0 for a path that meets all the requirements.
 */
function distanceFunction(way: Way, unsteered: readonly LearningPath[]): (path: LearningPath) => number {
  const units = way.requirements.map((_, index) => {
    const values = unsteered.map((path) => shortfall(way, path, index));
    return standardDeviation(values) || Math.abs(values[0]) || 1;
  });
  return (path) => {
    const shortfalls = units.map((unit, index) => shortfall(way, path, index) / unit);
    // A path exactly on a strict threshold has no payoff, so paths beyond it count as closer still.
    return total(shortfalls.map((value) => Math.max(value, 0))) || total(shortfalls);
  };
}

/**
 * Paths that keep a requirement only until some time drift towards failure shortly before it. So only this fraction of
 * that time is fitted. The value is heuristic.
 */
const LASTING_FRACTION = 0.7;

/** Returns how many steps of some paths a control should imitate, given the requirements that must always hold. */
function stepsThatCount({ requirements }: Way, paths: readonly WeightedPath[]): number {
  const lasting = upTo(requirements.length).filter((index) => requirements[index].when === 'always');
  const { steps } = paths[0].path;
  const hasFailed = (step: number): boolean =>
    lasting.some((index) => paths.some(({ path }) => path.isDecided(step + 1, index)));
  return Math.ceil(LASTING_FRACTION * (upTo(steps).find(hasFailed) ?? Infinity));
}

/**
 * If an event may come at any time, its control does not depend on the time until a stage has this many effective hits.
 * A fit to fewer hits could favour the times at which they happened, and the run would miss the other times. The value
 * is a heuristic that gives each of the six knots in time 25 hits on average.
 */
const MIN_HITS_FOR_TIMING = 150;

const mayComeAtAnyTime = ({ requirements }: Way): boolean => requirements.every(({ when }) => when === 'ever');

const effectivePathsOf = (paths: readonly WeightedPath[]): number => effectiveSize(paths.map(({ weight }) => weight));

/**
 * Limits the largest weights, as little as gives the wanted number of effective paths, or a third of all. A few paths
 * could otherwise decide a fit. More truncation would hide the outcomes that the current control makes too rare.
 */
function truncated(paths: readonly WeightedPath[]): WeightedPath[] {
  const wanted = Math.min(EFFECTIVE_PATHS.wanted, paths.length / 3);
  const limitedTo = (limit: number): WeightedPath[] =>
    paths.map(({ path, weight }) => ({ path, weight: Math.min(weight, limit) }));
  const descending = paths.map(({ weight }) => weight).sort((a, b) => b - a);
  return limitedTo(descending.find((limit) => effectivePathsOf(limitedTo(limit)) >= wanted) ?? Infinity);
}

/** Returns the paths with weights that add up to their effective number, so that they can be pooled with others. */
function normalised(paths: readonly WeightedPath[]): WeightedPath[] {
  const factor = effectivePathsOf(paths) / total(paths.map(({ weight }) => weight));
  return paths.map(({ path, weight }) => ({ path, weight: factor * weight }));
}

/** The state of the search for one route. */
class RouteSearch {
  private numbers: number[];
  private readonly distanceOf: (path: LearningPath) => number;
  /** The number of paths in the current stage. */
  private count = FIRST_STAGE_PATHS;
  /** The distance from the event within which the last control was fitted. */
  private level = Infinity;
  /** The level after each stage that tried to raise it. */
  private readonly levels: number[] = [];
  private probability = 1;
  private meanSquare = 0;
  /** The number of stages in a row that did not raise the level, although they had the most paths. */
  private stalls = 0;
  /** The effective hits of each stage that was fitted to the payoff, its number of paths, and its mean payoff. */
  private readonly payoffStages: { effectiveHits: number; paths: number; mean: number }[] = [];
  /** The hits of the latest such stage, which the next fit uses too. */
  private earlierHits: WeightedPath[] = [];

  constructor(
    private readonly way: Way,
    private readonly usualValue: number,
    private readonly unsteered: readonly LearningPath[],
    private readonly search: Search,
  ) {
    this.numbers = initialNumbers(way, unsteered);
    this.distanceOf = distanceFunction(way, unsteered);
  }

  async complete(run: PathSource): Promise<Route> {
    let paths = this.unsteered;
    for (let stage = 1; !this.update(paths) && stage < MAX_STAGES.all; stage++)
      paths = await run(this.numbers, this.count);
    const { numbers, probability, meanSquare, payoffStages } = this;
    const isTrusted = (payoffStages.at(-1)?.effectiveHits ?? 0) >= MIN_TRUSTED_HITS;
    return { probability, meanSquare, hasHits: payoffStages.length > 0, ...(isTrusted && { numbers }) };
  }

  /** Improves the control from the paths of one stage. Returns whether the search is over. */
  private update(paths: readonly LearningPath[]): boolean {
    const { way, search } = this;
    const isNew = (path: LearningPath): boolean => !search.known.some((numbers) => followsControl(way, numbers, path));
    const candidates = paths.filter(isNew).map((path) => ({ path, distance: this.distanceOf(path) }));
    const hits = candidates.filter(({ path, distance }) => distance <= 0 && path.payoff !== this.usualValue);
    const isOver =
      hits.length >= (this.payoffStages.length ? EFFECTIVE_PATHS.min : MIN_HIT_FRACTION * this.count)
        ? this.fitToPayoff(hits.map(({ path }) => path))
        : this.raiseLevel(candidates);
    return isOver || this.probability < search.minProbability;
  }

  private raiseLevel(candidates: readonly { path: LearningPath; distance: number }[]): boolean {
    const { count, search } = this;
    const closer = candidates.map(({ distance }) => distance).filter((distance) => distance < this.level);
    // Where distances are counts, a tenth of the paths may not get any closer. The level then rises by the least
    // amount.
    const level = closer.length ? percentile(closer, Math.min((ELITE_FRACTION * count) / closer.length, 1)) : -Infinity;
    const elite = candidates.flatMap(({ path, distance }) =>
      distance <= level ? { path, weight: path.likelihoodRatio } : [],
    );
    const weighted = truncated(elite);
    // If all paths tie, they show no direction in which to steer.
    const isProgress = effectivePathsOf(weighted) >= EFFECTIVE_PATHS.min && elite.length < candidates.length;
    if (isProgress) {
      this.level = level;
      this.probability = total(elite.map(({ weight }) => weight)) / count;
      const maxSteps = stepsThatCount(this.way, weighted);
      // If only the first steps are fitted, a trend in time could not be extrapolated to the later ones.
      const isSteady = maxSteps < Infinity || mayComeAtAnyTime(this.way);
      this.numbers = fitControl(this.way, this.numbers, weighted, { maxSteps, isSteady });
    }
    const maxPaths = Math.max(search.maxPaths.onLevels, count);
    this.stalls = isProgress || count < maxPaths ? 0 : this.stalls + 1;
    this.levels.push(this.level);
    const isCreeping = this.isCreeping();
    const hasUnevenWeights = count < CHEAP_STAGE_PATHS && effectivePathsOf(elite) < EFFECTIVE_PATHS.wanted / 2;
    if (!isProgress || isCreeping || hasUnevenWeights) this.count = Math.min(2 * count, maxPaths);
    return this.stalls >= MAX_STALLS || (isCreeping && (count >= maxPaths || search.known.length > 0));
  }

  private isCreeping(): boolean {
    const { levels, level } = this;
    const pace = (levels[levels.length - 1 - PACE.stages] - level) / PACE.stages;
    return (this.search.known.length ? 1 : PACE.speedUp) * pace * (MAX_STAGES.all - levels.length) < level;
  }

  private fitToPayoff(paths: readonly LearningPath[]): boolean {
    const { payoffStages, count } = this;
    const sizeOf = (path: LearningPath): number => Math.abs(path.payoff - this.usualValue);
    const hits = paths.map((path) => ({ path, weight: path.likelihoodRatio * sizeOf(path) }));
    this.probability = total(paths.map((path) => path.likelihoodRatio)) / count;
    this.meanSquare = total(hits.map(({ path, weight }) => weight * sizeOf(path))) / count;
    const previous = payoffStages.at(-1);
    const effectiveHits = effectivePathsOf(hits);
    payoffStages.push({ effectiveHits, paths: count, mean: total(hits.map(({ weight }) => weight)) / count });

    // The paths are independent, so the first few are a fair sample of all.
    const excess = Math.max(effectiveHits / (AMPLE_FACTOR * CONVERGED.effectivePaths), 1);
    const latestHits = normalised(truncated(hits.slice(0, Math.ceil(hits.length / excess))));
    const pooled = [...this.earlierHits, ...latestHits];
    this.earlierHits = latestHits;
    const isSteady = mayComeAtAnyTime(this.way) && effectiveHits < MIN_HITS_FOR_TIMING;
    this.numbers = fitControl(this.way, this.numbers, pooled, { isSteady });
    const maxPaths = this.search.maxPaths.onPayoff;
    const hasEnough = effectivePathsOf(pooled) >= CONVERGED.effectivePaths || count >= maxPaths;
    this.count = hasEnough ? powerOfTwoWithin(count / excess, FIRST_STAGE_PATHS, count) : Math.min(2 * count, maxPaths);
    // A large loss shows that the stage met outcomes which the control before it made too rare.
    const gain = previous ? effectiveHits / count / (previous.effectiveHits / previous.paths) : Infinity;
    const hasSettled = gain < CONVERGED.minGain && gain > 1 / CONVERGED.minGain ** 2;
    if (this.isMeanRising()) return false;
    return (hasEnough && hasSettled && effectiveHits >= MIN_TRUSTED_HITS) || payoffStages.length >= MAX_STAGES.onPayoff;
  }

  /**
   * Returns whether the mean payoff has clearly risen over the last stages, or there are too few to tell. A control that
   * covers only some outcomes, such as the escapes at some times, can look efficient. It widens with each stage, and
   * finds more of the mean.
   */
  private isMeanRising(): boolean {
    const [earlier, latest] = [this.payoffStages.at(-1 - RISE.stages), this.payoffStages.at(-1)];
    if (!earlier || !latest) return true;
    const [earlierError, latestError] = [earlier, latest].map(({ effectiveHits }) => effectiveHits ** -0.5);
    return (
      Math.log(latest.mean / earlier.mean) >
      RISE.errors * Math.hypot(Math.min(earlierError, RISE.maxError), latestError)
    );
  }
}

/**
 * Learns a control for each route of a way, and for at most `maxRoutes`. `usualValue` is that of the way's observable,
 * and a stage may have up to `maxPaths` paths.
 */
export async function learnWay(
  way: Way,
  usualValue: number,
  run: PathSource,
  { maxPaths, maxRoutes }: { maxPaths: number; maxRoutes: number },
): Promise<LearntWay> {
  const controls: (readonly number[])[] = [];
  let [probability, meanSquare] = [0, 0];
  const unsteered = way.drivers.length ? await run(initialNumbers(way), FIRST_STAGE_PATHS) : [];
  if (!unsteered.length) return { controls, probability, meanSquare, missedProbability: 1 };

  while (probability < COMMON_PROBABILITY) {
    const route = await new RouteSearch(way, usualValue, unsteered, {
      maxPaths: { onLevels: controls.length ? Math.min(CHEAP_STAGE_PATHS, maxPaths) : maxPaths, onPayoff: maxPaths },
      minProbability: Math.max(NEGLIGIBLE_FRACTION * probability, MIN_PROBABILITY),
      known: controls,
    }).complete(run);
    if (!route.numbers || controls.length >= maxRoutes || route.probability < NEGLIGIBLE_FRACTION * probability) {
      // A further search that never gets there has only shown that the paths must follow a known control.
      const missedProbability = !controls.length || route.hasHits ? route.probability : 0;
      return { controls, probability, meanSquare, missedProbability };
    }
    controls.push(route.numbers);
    probability += route.probability;
    meanSquare += route.meanSquare;
  }
  return { controls, probability, meanSquare, missedProbability: 0 };
}
