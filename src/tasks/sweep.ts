/**
 * Runs a parameter sweep, which gives one result for each of a list of parameter sets, called points. The points run as
 * one ensemble on the same noise; `sets/` has the parts from which that is built. This file takes them in pages, so
 * that memory use does not grow with their number, and yields their results in order.
 */
import type { Platform } from '../backends/platform.js';
import { pathsDone } from '../estimators/ledger.js';
import { mayMissTarget, reportsErrorAboveTarget } from '../estimators/to-error.js';
import { canonicalName } from '../model/instance.js';
import { sourceNamed } from '../noise/sources.js';
import type { Result } from '../run/result.js';
import type { Run } from '../run/run.js';
import { planRequestOf, type Settings } from '../run/settings.js';
import type { SetGroup, SetsExecutor } from '../sets/executor.js';
import { runAlone } from '../sets/lone-run.js';
import { modelsOf, pointsOf, type SweepRequest } from '../sets/request.js';
import { usesPilot } from '../sets/resolution.js';
import { checkOfSample, hasSuitableUnits, type MeasuredSet } from '../sets/sample.js';
import type { SetBatch } from '../sets/set-batch.js';
import { planSweep, type SweepPlan } from '../sets/sweep-plan.js';
import { termLayout } from '../statistics/reduction.js';
import { statisticsOf } from '../statistics/registry.js';
import { stopwatch } from '../util/clock.js';
import { InputError } from '../util/errors.js';
import { groupBy } from '../util/group-by.js';
import { clamp, total, upTo } from '../util/numbers.js';
import { endOf, splitRange, type Range } from '../util/path-ranges.js';
import type { PhaseTimer } from '../util/phase-timer.js';
import { formatCount, sanitiseText } from '../util/text.js';

/** The sums of a page take at most this many numbers, which is 128 MB. Its results take about as much again. */
const MAX_PAGE_NUMBERS = 2 ** 24;
/** With 512 paths each, this many points fill the largest chunk of a GPU. */
const MAX_PAGE_POINTS = 4096;

/** The finished run of a point. `sample` is present if the point takes its bias and its check from other points. */
interface FinishedPoint {
  readonly run: Run;
  readonly sample?: readonly MeasuredSet[];
  /** Whether the point had a plan of its own, which owes nothing to the pilots of the sweep. */
  readonly choseOwnStep?: boolean;
}

/** The time that one point is charged with. */
type TimeSpent = Pick<Result, 'seconds' | 'timings'>;

/** Starts a stopwatch for points that run together. Its function divides the time so far equally among them. */
function sharedStopwatch(meter?: PhaseTimer): (points: number) => TimeSpent {
  const [seconds, timings] = [stopwatch(), meter?.interval()];
  return (points) => ({ seconds: Number((seconds() / points).toPrecision(6)), timings: timings?.(points) });
}

/** Returns the number of points in a page. */
function pageSize({ context: { models, settings } }: SweepPlan): number {
  const instance = models.instanceAt(0);
  const { noise, options } = planRequestOf(settings);
  const statistics = statisticsOf(instance, noise, options);
  const arrays = termLayout({ times: instance.times, noise: sourceNamed(noise) }, statistics);
  return clamp(Math.floor(MAX_PAGE_NUMBERS / total(arrays.map(({ size }) => size))), 1, MAX_PAGE_POINTS);
}

/** One sweep in progress. */
class SweepRun {
  /** The points that are finished, and their paths. */
  private finishedPoints = 0;
  private finishedPaths = 0;
  /** On a queue, the latest count of its workers. */
  private workers?: number;

  /** `userSettings` lack the choices that `plan` has made. `pointCount` is the number of points that will be run. */
  constructor(
    private readonly plan: SweepPlan,
    private readonly userSettings: Settings,
    private readonly pointCount: number,
  ) {}

  /** Runs the points of a page, and returns them in order. */
  async runPage(page: Range): Promise<FinishedPoint[]> {
    const { plan } = this;
    const sets = upTo(page.count).map((i) => page.first + i);
    const mayRefine = !!this.userSettings.error && usesPilot(this.userSettings);
    const points: FinishedPoint[] = [];
    for (const ofFamily of groupBy(sets, (set) => plan.familyOf(set))) {
      const family = plan.familyOf(ofFamily[0]);
      if (plan.resolution.runsSetsApart) {
        for (const set of ofFamily) points[set - page.first] = await this.runApart(set, plan.context.settings);
        continue;
      }
      const { batchOf } = plan.compile(family);
      for (const ofBatch of groupBy(ofFamily, (set) => batchOf.get(set))) {
        const finished = await this.runTogether(batchOf.get(ofBatch[0]) as SetBatch, ofBatch, mayRefine);
        for (const [i, set] of ofBatch.entries()) points[set - page.first] = finished[i];
      }
      if (family.sets[family.sets.length - 1] < endOf(page)) plan.forget(family);
    }
    return points;
  }

  /** Returns the result of a point. */
  resultOf(set: number, { run, sample, choseOwnStep }: FinishedPoint, { seconds, timings }: TimeSpent): Result {
    const { models } = this.plan.context;
    const result = { ...this.plan.withSharedChoices(run.result(), choseOwnStep), seconds };
    const name = models.table.nameAt(set);
    if (name !== undefined) result.name = name;
    if (timings) result.timings = { ...timings };
    if (sample) {
      result.check = checkOfSample(sample);
      result.carriedOver =
        `The bias and the CPU check are carried over from ${sample.length} of the sweep's ` +
        `${formatCount(models.table.count)} points.`;
    }
    return result;
  }

  /**
   * Runs some sets of a batch. A target error must hold at each of them, so with `mayRefine` those that exceed it run
   * again together at half the step.
   */
  private async runTogether(batch: SetBatch, sets: readonly number[], mayRefine: boolean): Promise<FinishedPoint[]> {
    const { executor, settings } = this.plan.context;
    const started = await batch.runsOf(sets);
    const runs = started.map(({ setRun }) => setRun);
    const onAdvance = this.follow(runs.map(({ run }) => run));
    await executor.complete({ runs, totalSets: batch.totalSets, onAdvance });

    const points = new Map<number, FinishedPoint>();
    for (const [i, { setRun, sample }] of started.entries()) {
      const point = { run: setRun.run, sample };
      const remedy = this.remedyFor(point, mayRefine);
      if (remedy === 'run alone') {
        // With a target error, the point may also choose its own step.
        const ownSettings = settings.error ? { ...this.userSettings, method: settings.method } : settings;
        points.set(sets[i], await this.runApart(sets[i], ownSettings));
      } else if (!remedy) {
        this.countFinished(point.run);
        points.set(sets[i], point);
      }
    }
    const remaining = sets.filter((set) => !points.has(set));
    const refined = remaining.length ? await this.runTogether(batch.finer(), remaining, false) : [];
    for (const [i, point] of refined.entries()) points.set(remaining[i], point);
    const inOrder = sets.map((set) => points.get(set) as FinishedPoint);
    this.follow([], inOrder[inOrder.length - 1].run)?.(0);
    return inOrder;
  }

  /** Returns how a point has to be run again, or nothing if its result stands. */
  private remedyFor({ run, sample }: FinishedPoint, mayRefine: boolean): 'halve the step' | 'run alone' | undefined {
    const { ensemble, ledger } = run;
    if (sample && !hasSuitableUnits(run, sample)) return 'run alone';
    if (!this.userSettings.error) return undefined;
    const isInDoubt = mayMissTarget(ensemble, ledger);
    if (mayRefine && (isInDoubt || reportsErrorAboveTarget(ensemble, ledger))) return 'halve the step';
    // Running alone helps only if it replaces a carried bias by a measured one, or lets a pilot choose another step.
    return isInDoubt && (sample || usesPilot(this.userSettings)) ? 'run alone' : undefined;
  }

  private async runApart(set: number, settings: Settings): Promise<FinishedPoint> {
    const run = await runAlone(this.plan.context, set, settings, (started) => this.follow([started]));
    this.countFinished(run);
    return { run, choseOwnStep: true };
  }

  private countFinished({ ledger }: Run): void {
    this.finishedPoints++;
    this.finishedPaths += pathsDone(ledger);
  }

  /** Returns the function that reports progress while `runs` are under way. The result so far is that of `shown`. */
  private follow(runs: readonly Run[], shown = runs[0]): SetGroup['onAdvance'] {
    const { onProgress } = this.userSettings;
    if (!onProgress) return undefined;
    return (unrecordedPaths, workers = this.workers) => {
      this.workers = workers;
      const expected = total(runs.map(({ ledger }) => Math.max(ledger.pathRange.count, ledger.expectedPaths ?? 0)));
      // The points that have not started are assumed to need as many paths as the others.
      const pathsPerPoint = (this.finishedPaths + expected) / (this.finishedPoints + runs.length);
      onProgress({
        paths: Math.round(this.finishedPaths + total(runs.map(({ ledger }) => pathsDone(ledger))) + unrecordedPaths),
        total: Math.round(pathsPerPoint * this.pointCount),
        ...(workers !== undefined && { workers }),
        // Summarising takes time, so it is done only if the hook reads this field.
        get result() {
          return pathsDone(shown.ledger) ? shown.result() : undefined;
        },
      });
    };
  }
}

/** Runs a sweep on `executor`, and yields the result of each point in order. */
export async function* sweepResults(
  platform: Platform,
  request: SweepRequest,
  executor: SetsExecutor,
): AsyncGenerator<Result, void, undefined> {
  const { table, settings } = request;
  const points = pointsOf(request);
  let shareOfTime = sharedStopwatch(settings.meter);
  const both = Object.keys(settings.set).find((name) => table.parameters.includes(canonicalName(name)));
  if (both) throw new InputError(`${sanitiseText(both)} is both set and swept. Leave out one of the two.`);
  const plan = await planSweep({ platform, models: modelsOf(request), settings, executor });
  executor.begin?.(plan.resolution);
  const sweep = new SweepRun(plan, settings, points.count);
  for (const page of splitRange(points, pageSize(plan))) {
    const finished = await sweep.runPage(page);
    const timeSpent = shareOfTime(page.count);
    shareOfTime = sharedStopwatch(settings.meter);
    for (const [i, point] of finished.entries()) yield sweep.resultOf(page.first + i, point, timeSpent);
  }
}
