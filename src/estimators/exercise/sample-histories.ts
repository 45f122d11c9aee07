/**
 * Draws the paths on which an exercise rule is learnt, and hands on their histories in batches of a bounded size. A
 * history has a path's payoff and the rule's variables at every knot, which is the start or an exercise date. So one
 * path serves the regressions of all dates, and no call to a back end belongs to a single date.
 *
 * The rule decides only in the money. If that is rare, more paths are drawn, and each of those is used from the first
 * date at which it is in the money. That choice does not depend on the path's future, so it biases no regression.
 */
import { HistoryField } from '../../compile/exercise/auxiliary-programs.js';
import type { ExerciseRule } from '../../compile/exercise/rule.js';
import { plannedSteps, type PathValues } from '../../compile/job.js';
import { GROUP } from '../../statistics/sums.js';
import { clamp, upTo } from '../../util/numbers.js';
import { fieldsPerKnot, HistoryBatch, rowStart } from './history-batch.js';
import { MAX_SNAPSHOT_NUMBERS, type RuleSampler } from './rule-sampler.js';

/** Paths are drawn until this share of a regression's paths is in the money at the average date. It is a heuristic. */
const IN_MONEY_SHARE = 0.8;
/**
 * The search for paths in the money draws at most `maxMultiple` times the paths of a regression. Beyond `minMultiple`
 * times, it also ends after this many steps. These heuristics trade time against the rule for a rare exercise.
 */
const SEARCH_LIMIT = { minMultiple: 2, maxMultiple: 64, steps: 4e6 };
/** The first knot of a path that is not used at all. */
const NEVER = -1;

/**
 * Returns for each path of a chunk the first knot at which the rule has to decide whether to exercise, or `NEVER`. Also
 * returns the mean over the dates of the number of paths that have to decide.
 */
function findDecisions(
  rule: ExerciseRule,
  values: PathValues['values'],
  chunkPaths: number,
): { firstKnots: Int32Array; decisionsPerDate: number } {
  const fields = fieldsPerKnot(rule);
  const firstKnots = new Int32Array(chunkPaths).fill(NEVER);
  const dates = decisionKnots(rule);
  let decisions = 0;
  for (const knot of dates) {
    const payoffRow = rowStart(fields, chunkPaths, knot, HistoryField.payoff);
    const knotRow = rowStart(fields, chunkPaths, knot, fields);
    for (let path = 0; path < chunkPaths; path++) {
      if (!(values[payoffRow + path] > 0 && values[knotRow + path] === knot)) continue;
      decisions++;
      if (firstKnots[path] === NEVER) firstKnots[path] = knot;
    }
  }
  return { firstKnots, decisionsPerDate: decisions && decisions / dates.length };
}

/** Returns the knots that are exercise dates, except for the last, at which there is nothing to wait for. */
const decisionKnots = ({ knots, startsOnDate }: ExerciseRule): number[] =>
  upTo(knots.length - 1).slice(startsOnDate ? 0 : 1);

/**
 * Draws the paths for regressions on `paths` paths, and calls `consume` with each batch of them, once for all samplers.
 * The first sampler decides which paths are used. Any others are of the same model with other parameters, and give
 * their histories of those same paths.
 */
export async function sampleHistories(
  samplers: readonly RuleSampler[],
  paths: number,
  consume: (batches: readonly HistoryBatch[]) => Promise<void>,
): Promise<void> {
  const [sampler] = samplers;
  const { rule } = sampler;
  const jobs = samplers.map(({ historyJob }) => historyJob);
  const affordablePaths = SEARCH_LIMIT.steps / plannedSteps(jobs[0]);
  const maxPaths = clamp(affordablePaths, SEARCH_LIMIT.minMultiple * paths, SEARCH_LIMIT.maxMultiple * paths);
  // Besides its history, a path has a gain and two indices of knots, which take as much room as two numbers.
  const numbersPerPath = samplers.length * (rule.knots.length * fieldsPerKnot(rule) + 2);
  const capacity = Math.ceil(Math.min(MAX_SNAPSHOT_NUMBERS / numbersPerPath, maxPaths));
  const batches = samplers.map(() => new HistoryBatch(rule, capacity));
  const flush = async (): Promise<void> => {
    if (batches[0].size) await consume(batches);
    for (const batch of batches) batch.size = 0;
  };

  let drawn = 0;
  let decisionsPerDate = 0;
  const addChunk = async (values: PathValues['values'][], chunkPaths: number): Promise<void> => {
    const found = findDecisions(rule, values[0], chunkPaths);
    const firstKnots = found.firstKnots.fill(0, 0, Math.max(paths - drawn, 0));
    drawn += chunkPaths;
    decisionsPerDate += found.decisionsPerDate;
    const used = upTo(chunkPaths).filter((path) => firstKnots[path] !== NEVER);
    while (used.length) {
      const selection = { chunkPaths, paths: used.splice(0, capacity - batches[0].size), firstKnots };
      batches.forEach((batch, i) => batch.append(values[i], selection));
      if (batches[0].size === capacity) await flush();
    }
  };

  // The first group of paths shows how often a path is in the money, and so how many more are needed.
  await sampler.runHistories(jobs, GROUP, true, addChunk);
  const neededPaths = decisionKnots(rule).length && (IN_MONEY_SHARE * paths * drawn) / decisionsPerDate;
  // A regression has at least one group of paths. Those of that size stay on the CPU, since their histories grow with
  // the number of dates. Larger regressions share a fixed number of paths between the dates.
  await sampler.runHistories(jobs, Math.ceil(clamp(neededPaths, paths, maxPaths)) - drawn, paths <= GROUP, addChunk);
  await flush();
}
