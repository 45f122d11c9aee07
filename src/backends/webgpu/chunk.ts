/** Takes one chunk of lanes through the windows of a schedule, in short dispatches and few trips. */
import { nodeStartTime } from '../../compile/grid.js';
import type { Failure, Job } from '../../compile/job.js';
import { failureReasons } from '../../compile/program.js';
import { highWord, lowWord } from '../../noise/counters.js';
import { SCRAMBLES } from '../../noise/sobol-points.js';
import { GROUP, type Standardisation } from '../../statistics/sums.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { once } from '../../util/memo.js';
import { clamp, largest, roundUpToMultiple } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import { generateWgsl } from './generate-wgsl.js';
import type { Kernels } from './kernel-cache.js';
import { decodeLanes, FIRST_SLOT_PLANE, laneSpans, type Lane } from './lane-layout.js';
import { NO_WORK, times, WALK_COST, type Work } from './pacer.js';
import { COUNTERS, queueWords, type Counters } from './queue-counters.js';
import { LEG, mostStrideRoots, mostTries, type Schedule, type Tuning, type Window } from './schedule.js';
import { FOLD_TURNS, type StrideShape } from './kernel-sources.js';
import { launcher, type Launch } from './slices.js';
import { windowTable, bridgeTables } from './uniform-tables.js';
import { Trip, type Outcome, type Place } from './round-trip.js';
import type { Fields, Workspace } from './workspace.js';

const PROBED_ROOTS = 8;
/** The walk's first legs in a probed window: tries, and whether they are watched. */
const PROBED_LEGS = [
  [LEG, true],
  [3 * LEG, false],
  [LEG, true],
] as const;
/** The device counts the tries of a leg in one word. */
const MOST_LEG_TRIES = 2 ** 31;
/** The points that an invocation of `bridge.wgsl` takes differ in four bits at most. */
const MOST_PINNED_TURNS = 16;
const START: Window = { beginRoot: 0, endRoot: 0, firstOutput: 0, outputs: 1 };

/** Records a short dispatch, and notes what it does to the traced lanes. */
export type Watcher = (dispatch: () => void, stepper: 'stride' | 'walk') => void;

/** The fast stepper's sums. With `hasLeavers` they lack the lanes that left it, for which a dispatch is sized. */
export interface Summing {
  readonly turns: number;
  readonly hasLeavers: boolean;
}

/** What a caller does along the way. It only records commands, and may be asked again for a window after a halt. */
export interface Course {
  readonly standardisation?: Standardisation;
  /** At a failure: give up; go on; or go on and leave that lane without values. */
  readonly atFailure: 'stop' | 'continue' | 'blank';
  /** Leave out the samples that failed on the last course. */
  readonly withoutFailed?: boolean;
  watcher?(window: number): Watcher | undefined;
  /** The window's values are in the buffer, `range.count` to a row, unless the fast stepper has summed them. */
  collect(window: Window, summing?: Summing): void | Promise<void>;
  /** Told after each trip how many roots all lanes have crossed. */
  onAdvance?(roots: number): void;
}

export interface ChunkContext {
  readonly workspace: Workspace;
  readonly kernels: Kernels;
  readonly tuning: Tuning;
  readonly signal?: AbortSignal;
}

/** What the walk has lately needed in a window, as a guess at what it will need. */
interface Demand {
  legs: number;
  legWork: Work;
  columns: number;
}

/** It pauses wherever a trip may end. */
type Commands = AsyncGenerator<void>;

export class Chunk {
  /** The lanes, filled up to whole groups. */
  readonly plane: number;
  /** The one that is being recorded. */
  trip: Trip;
  private readonly demand: Demand;
  /** The length of a row of values. It is less than the lanes where only leavers have any. */
  private columns: number;
  private readonly outputs: number;
  private readonly launch: Launch;
  private crossed = 0;

  constructor(
    readonly context: ChunkContext,
    readonly job: Job,
    readonly range: Range,
    private readonly schedule: Schedule,
    private readonly course: Course,
  ) {
    const { workspace, kernels } = context;
    const { spec, program } = job;
    const { fastStepper: stride, windows } = schedule;
    const first = range.first / job.noise.sampleSize;
    this.plane = GROUP * Math.ceil(range.count / GROUP);
    this.trip = new Trip(workspace, kernels.pace);
    // Until a lane leaves the fast stepper, the walk is not even compiled.
    const unknown = (): Demand => ({ legs: stride ? 0 : 1, legWork: NO_WORK, columns: 1024 });
    this.demand = once(kernels, ['demand', stride?.sink, spec.depth], unknown);
    this.columns = this.summing ? Math.min(this.demand.columns, range.count) : range.count;
    this.outputs = largest([1, ...windows.map(({ outputs }) => outputs)]);
    const [pointWords, areApart] = [(job.bridge?.words ?? 0) * this.plane, context.tuning.memory === 'texels'];
    workspace.reserve('lanes', (FIRST_SLOT_PLANE + program.initial.length) * this.plane + (areApart ? 0 : pointWords));
    if (job.bridge && areApart) workspace.reserve('points', pointWords);
    workspace.reserve('queue', queueWords(this.plane));
    if (this.summing)
      workspace.reserve('partials', (4 * this.outputs * job.channels * this.plane) / this.summing.turns);
    workspace.setNumbers(spec.tol, evaluator(generateWgsl(program).fixed)(job.valueAt(0)));
    const { data } = generateWgsl(program);
    if (data.size) workspace.setData(once(job, 'data', () => Float32Array.from(data.numbers(job.valueAt(0)))));
    workspace.setUniforms({ seedLow: lowWord(spec.seed), seedHigh: highWord(spec.seed), depth: spec.depth });
    workspace.setUniforms({
      firstLow: lowWord(first),
      firstHigh: highWord(first),
      count: range.count,
      plane: this.plane,
    });
    workspace.setUniforms({ haltsAtFailure: Number(course.atFailure === 'stop') });
    this.launch = launcher(workspace, job, context.tuning, range.count);
  }

  /** Runs the course to its end, or to a failure that stops it. */
  async run(): Promise<Counters> {
    const { workspace, kernels, signal } = this.context;
    for (let commands = this.record(); ; this.trip = new Trip(workspace, kernels.pace)) {
      let isLast;
      do isLast = (await commands.next()).done;
      while (!isLast && !this.trip.isFull);
      const outcome = await this.trip.send(signal);
      const { counters, haltedAt } = outcome;
      if (counters.failed && this.course.atFailure === 'stop') return counters;
      this.learn(outcome);
      if (isLast && !haltedAt) return counters;
      if (haltedAt) commands = this.record(haltedAt);
      this.course.onAdvance?.(haltedAt ? this.schedule.windows[haltedAt.window].beginRoot : this.crossed);
    }
  }

  /** `listener` gets these lanes as they are at this point of the course. */
  look(ranges: readonly Range[], listener: (lanes: Lane[]) => void): void {
    const { initial, usesLoops: looped } = this.job.program;
    this.trip.ask(laneSpans(this.plane, initial.length, ranges, looped), (words) =>
      listener(decodeLanes(words, initial.length, ranges, looped)),
    );
  }

  async failures(): Promise<Failure[]> {
    const reasons = failureReasons(this.job.program);
    const all = [{ first: 0, count: this.range.count }];
    const lanes = decodeLanes(await this.context.workspace.read(laneSpans(this.plane, 0, all)), 0, all);
    return lanes.flatMap(({ failed, root, node, note }, lane) =>
      failed
        ? { path: this.range.first + lane, time: nodeStartTime(this.job.grid, root, node), reason: reasons[note] }
        : [],
    );
  }

  private get summing(): StrideShape | undefined {
    return this.schedule.fastStepper?.sink === 'partials' ? this.schedule.fastStepper : undefined;
  }

  private learn({ counters: { legs, leavers }, haltedAt, legWork }: Outcome): void {
    const { demand } = this;
    demand.legs = Math.max(legs, Math.ceil(demand.legs / 2), haltedAt ? 1 : 0);
    demand.legWork = legWork ?? demand.legWork;
    // No leaver has a value before the first leg, so the buffer may grow.
    if (haltedAt?.leg === 0 && leavers > this.columns)
      demand.columns = this.columns = Math.min(2 * leavers, this.range.count);
  }

  /** All commands from the start, or from where the device halted. */
  private async *record(from?: Place): Commands {
    const { workspace, kernels } = this.context;
    const { fastStepper: stride, windows } = this.schedule;
    const { course, summing } = this;
    const words = this.outputs * this.job.channels * this.columns;
    workspace.reserve('values', words);
    if (!from) {
      workspace.clear(COUNTERS.all);
      const startWords = this.job.channels * this.range.count;
      workspace.clear({ buffer: 'values', at: 0, words: Math.max(startWords, course.withoutFailed ? words : 0) });
      await this.pin();
      this.enter(START, false, this.range.count);
      await this.survey(course.withoutFailed ? 2 : 1);
      await course.collect(START);
    }
    for (let index = from?.window ?? 0; index < windows.length; index++) {
      const [window, watch] = [windows[index], course.watcher?.(index)];
      const isResumed = index === from?.window;
      this.crossed = window.beginRoot;
      this.enter(window, stride?.sink !== 'none', this.columns);
      if (stride && !isResumed) yield* this.stride(window, stride, watch);
      const hasLeavers = isResumed || this.demand.legs > 0;
      yield* this.walk({ window: index, leg: isResumed ? from.leg : 0 }, hasLeavers, watch);
      if (!window.outputs) continue;
      if (stride?.sink === 'none') await this.survey(0);
      await course.collect(window, summing && { turns: summing.turns, hasLeavers });
    }
    workspace.dispatch(await kernels.get('census'), this.plane / FOLD_TURNS);
  }

  private enter(window: Window, marksOutputs: boolean, columns: number): void {
    const { numbers, ...places } = windowTable(this.job, window, marksOutputs, this.course.standardisation);
    this.context.workspace.setTable(numbers);
    this.context.workspace.setUniforms({ ...window, ...places, columns });
  }

  /** Gives each lane what its Sobol point fixes, if it has one. */
  private async pin(): Promise<void> {
    const { workspace, kernels, tuning } = this.context;
    const turns = Math.min(tuning.turns, MOST_PINNED_TURNS);
    const lanes = roundUpToMultiple(this.range.count + (this.range.first % (SCRAMBLES * turns)), SCRAMBLES * turns);
    for (const { numbers, count } of this.job.bridge ? bridgeTables(this.job.bridge) : []) {
      workspace.setTable(numbers);
      workspace.setUniforms({ totals: count, rows: turns });
      workspace.dispatch(await kernels.get('bridge'), lanes / turns);
    }
  }

  private async survey(restart: number): Promise<void> {
    const { workspace, kernels } = this.context;
    workspace.setUniforms({ restart });
    this.launch(await kernels.get('survey'), this.plane);
  }

  private async *stride({ beginRoot, endRoot }: Window, shape: StrideShape, watch?: Watcher): Commands {
    const { workspace, kernels } = this.context;
    const kernel = await kernels.stride(shape);
    const lanes = shape.turns === 1 ? this.range.count : this.plane;
    const perRoot = { all: lanes, longest: shape.turns };
    for (let begin = beginRoot, end; begin < endRoot; this.crossed = begin = end) {
      yield;
      const isProbe = watch && begin === beginRoot;
      const paced = Math.min(Math.floor(1 / kernels.pace.share(perRoot)), mostStrideRoots(this.job, shape));
      const roots = isProbe ? PROBED_ROOTS : Math.max(PROBED_ROOTS, paced);
      end = Math.min(endRoot, begin + roots - ((begin + roots) % shape.block));
      // Lanes that stay behind are queued by the window's last dispatch alone.
      workspace.setUniforms({ beginRoot: begin, endRoot: end, queues: Number(end === endRoot) });
      this.trip.expect('stride', times(perRoot, end - begin));
      const dispatch = (): void => workspace.dispatch(kernel, lanes / shape.turns);
      if (isProbe) watch(dispatch, 'stride');
      else dispatch();
    }
  }

  /** As many legs as the window is likely to need, and then the test of whether that was enough. */
  private async *walk(from: Place, isNeeded: boolean, watch?: Watcher): Commands {
    const { workspace, kernels } = this.context;
    const { job, demand, course } = this;
    const { fastStepper: stride, windows } = this.schedule;
    const { beginRoot, endRoot, outputs } = windows[from.window];
    const steerer = await kernels.get('steer');
    const steer = (leg: number, fields: Fields): void => {
      const { all, longest } = times(kernels.pace.full, 1 / WALK_COST);
      workspace.setUniforms({ allTries: clamp(all, 1, MOST_LEG_TRIES), ownTries: clamp(longest, 1, MOST_LEG_TRIES) });
      workspace.setUniforms({
        leg,
        takesAll: Number(!stride && !leg),
        mark: this.trip.mark({ ...from, leg }),
        ...fields,
      });
      workspace.dispatch(steerer, 1);
    };
    const tries = stride ? 0 : (endRoot - beginRoot) * 2 ** job.spec.depth;
    const certain = times({ all: this.range.count, longest: 1 }, WALK_COST * tries);
    const least = Math.ceil(Math.max(kernels.pace.share(certain), tries / mostTries(job)));
    const legs = Math.max(demand.legs, least, from.leg, 1);
    const last = isNeeded ? Math.max(from.leg, watch ? PROBED_LEGS.length : 0) + legs : 0;
    for (let leg = from.leg; leg < last; leg++) {
      const kernel = await kernels.get('adaptiveStepper');
      yield;
      const paced = Math.max(Math.min(kernels.pace.full.longest / WALK_COST, mostTries(job)), LEG + 1);
      const [set, isWatched] = (watch && PROBED_LEGS[leg]) ?? [];
      const blanks = !leg && (this.summing || course.atFailure === 'blank') ? outputs : 0;
      const guess = times(certain, 1 / legs);
      this.trip.expect('walk', guess.all > demand.legWork.all ? guess : demand.legWork);
      steer(leg, { leastTries: set ?? LEG, mostTries: set ?? paced, blanks, rows: 1 });
      if (watch && isWatched) watch(() => this.launch(kernel), 'walk');
      else this.launch(kernel);
    }
    steer(last, { leastTries: 1, mostTries: 0, rows: outputs * job.channels });
  }
}
