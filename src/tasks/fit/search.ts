/** The search of a fit: Levenberg's, on ensembles whose noise stays the same while parameters move. */
import type { FitProgress } from '../../run/fit-result.js';
import { InputError, PathError, RunError } from '../../util/errors.js';
import { largest } from '../../util/numbers.js';
import { sanitiseText } from '../../util/text.js';
import type { CheckedRow } from './data.js';
import type { FitEnsembles, Evaluation, Point } from './ensembles.js';
import type { FreeParameter } from './free-parameters.js';
import { Linearisation, norm } from './linearisation.js';

/**
 * Of a parameter's size, to each side, for its slope. Paths respond with jumps wherever they decide something, if only
 * to halve a step, so it must move many of them. It is narrowed while the response bends by a share of its rise.
 */
const BUMP = { first: 0.03, narrowed: 1 / 8, least: 5e-5, bend: 0.2 };
/**
 * While no parameter moves by more than this share of its size, slopes are kept, and a few of the paths measure the
 * change since all were run. On the same noise, that adds a small part to the sampling error.
 */
const NEAR = 0.1;
/** Those few paths, which also give the slopes: their share, and the least. */
const FEW = { share: 1 / 16, least: 2 ** 12 };
/** One step changes a parameter's size by at most this factor, so that it seldom leaves the model's domain. */
const MOST_FACTOR = 4;
/** Of its size at the start: a parameter below this may change its sign. */
const NEAR_ZERO = 0.02;
/** A step is not worth taking if it moves the residuals, in all, by these shares of one's size or sampling error. */
const NEGLIGIBLE = { misfit: 0.15, noise: 0.4 };
/** Of the data: the sums of f32 resolve no less. */
const RESOLUTION = 1e-6;
/** Of the steepest slope's square: where it starts, its factors after a good and a bad step, and its least after one. */
const DAMPING = { first: 1e-2, eased: 1 / 10, raised: 5, least: 1e-8 };
const MOST_STEPS = 60;

/** Where the search stands. */
export interface Iterate {
  readonly values: readonly number[];
  readonly point: Point;
  readonly evaluation: Evaluation;
  /** Each over its row's error. */
  readonly residuals: number[];
}

export const rootMeanSquare = (values: readonly number[]): number => norm(values) / Math.sqrt(values.length);

export const pointOf = (free: readonly FreeParameter[], values: readonly number[]): Point =>
  Object.fromEntries(free.map(({ name }, p) => [name, values[p]]));

export class LevenbergSearch {
  iterations = 0;
  /** Why the latest step that was tried could not be run, if so. */
  lastFailure?: string;
  private slopes?: { linear: Linearisation; values: readonly number[]; paths: number };
  /** Where all paths were last run, and what the few gave there. */
  private anchor?: { values: readonly number[]; all: Evaluation; few?: Evaluation };
  private paths = 0;
  private damping = DAMPING.first;
  private readonly bumps: number[] = [];

  constructor(
    private readonly ensembles: FitEnsembles,
    private readonly rows: readonly CheckedRow[],
    private readonly free: readonly FreeParameter[],
    private readonly onProgress?: (progress: FitProgress) => void,
  ) {}

  private get fewer(): { paths: number } {
    return { paths: Math.min(this.paths, Math.max(FEW.share * this.paths, FEW.least)) };
  }

  /** Each over its row's error. */
  weighted(numbers: readonly number[]): number[] {
    return numbers.map((x, row) => x / (this.rows[row].error ?? 1));
  }

  /** A parameter's typical size, near a value. */
  private sizeOf(p: number, value: number): number {
    const { start, low, high } = this.free[p];
    return Math.max(Math.abs(value), start ? NEAR_ZERO * Math.abs(start) : Math.min(high - low, 2) / 10);
  }

  /** Goes from `from` to the least squares of ensembles of `paths` paths. */
  async minimise(from: readonly number[], paths: number): Promise<Iterate & { converged: boolean }> {
    const start = pointOf(this.free, from);
    await this.ensembles.plan(start, paths, this.slopes !== undefined);
    [this.paths, this.anchor] = [paths, undefined];
    let here = await this.positionAt(from, start);
    if (this.iterations) this.damping = 0;
    for (let steps = 0, insists = false; steps < MOST_STEPS; steps++) {
      const { values, point, residuals, evaluation } = here;
      const misfit = rootMeanSquare(residuals);
      this.onProgress?.({ iteration: this.iterations, paths, misfit, parameters: point });
      const linear = await this.linearise(here, insists);
      const limits = values.map((value, p) => this.limitsOf(p, value));
      const [full, step] = [0, this.damping].map((damping) => linear.stepWithin(residuals, limits, damping));
      const [noise, size] = [evaluation.errors, this.rows.map(({ value }) => value)].map((own) => this.weighted(own));
      const negligible = Math.max(
        NEGLIGIBLE.misfit * misfit,
        NEGLIGIBLE.noise * rootMeanSquare(noise),
        RESOLUTION * norm(size),
      );
      const promised = norm(linear.predictedChange(full));
      if (promised <= negligible) return { ...here, converged: true };
      // No shorter step helps either. That is the least there is, if what the slopes promise is noise.
      if (insists && norm(linear.predictedChange(step)) <= negligible)
        return { ...here, converged: promised <= Math.max(norm(noise), misfit) };

      let next = await this.attempt(values, step);
      if (next && norm(next.residuals) >= norm(residuals)) {
        // In a curved valley a good step ends up its side, and a short second one leads back down.
        const bend = linear
          .predictedChange(step)
          .map((change, row) => (next as Iterate).residuals[row] - residuals[row] - change);
        const back = linear.stepWithin(
          bend,
          next.values.map((value, p) => this.limitsOf(p, value)),
          this.damping,
        );
        const hoped = linear.predictedChange(back).map((change, row) => (next as Iterate).residuals[row] + change);
        if (norm(hoped) < norm(residuals)) next = await this.attempt(next.values, back);
      }
      this.iterations++;
      insists = !next || norm(next.residuals) >= norm(residuals);
      this.damping = insists ? DAMPING.raised * Math.max(this.damping, DAMPING.least) : DAMPING.eased * this.damping;
      if (next && !insists) here = next;
    }
    return { ...here, converged: false };
  }

  /** Slopes that were taken near a position, or if `exactly`, at it. */
  async linearise({ values, point, evaluation }: Iterate, exactly = false): Promise<Linearisation> {
    const { slopes: known, fewer } = this;
    if (known && known.paths * 4 >= fewer.paths && this.distance(values, known.values) <= (exactly ? 0 : NEAR))
      return known.linear;
    const centre = fewer.paths === this.paths ? evaluation : await this.ensembles.evaluate(point, fewer);
    const slopes: number[][] = [];
    for (const p of values.keys()) slopes.push(await this.slopesBy(p, point, centre));
    const sizes = values.map((value, p) => this.stepScale(p, value));
    this.slopes = { linear: new Linearisation(slopes, sizes), values, paths: fewer.paths };
    return this.slopes.linear;
  }

  /** From the parabola through three points, which lie to one side where the other is out of range or refused. */
  private async slopesBy(p: number, point: Point, centre: Evaluation): Promise<number[]> {
    const { name, low, high } = this.free[p];
    const [value, share] = [point[name], this.bumps[p] ?? BUMP.first];
    const bump = Math.min(share * this.sizeOf(p, value), (high - low) / 4);
    const chords: { offset: number; slopes: number[] }[] = [];
    for (const offset of [bump, -bump, 2 * bump, -2 * bump]) {
      if (chords.length === 2 || value + offset < low || value + offset > high) continue;
      const there = await this.unlessRefused(() =>
        this.ensembles.evaluate({ ...point, [name]: value + offset }, this.fewer),
      );
      if (there)
        chords.push({ offset, slopes: this.weighted(there.values.map((x, row) => (x - centre.values[row]) / offset)) });
    }
    const [a, b] = chords;
    const bends = b ? a.slopes.map((slope, row) => (slope - b.slopes[row]) / (a.offset - b.offset)) : [];
    const slopes = b ? a.slopes.map((slope, row) => slope - bends[row] * a.offset) : [];
    const allowed = Math.max(BUMP.bend * norm(slopes) * bump, norm(this.weighted(centre.errors)));
    if (share * BUMP.narrowed > BUMP.least && (!b || norm(bends) * bump * bump > allowed)) {
      this.bumps[p] = share * BUMP.narrowed;
      return this.slopesBy(p, point, centre);
    }
    if (!b) throw new RunError(`The fit cannot move ${sanitiseText(name)} from ${value}. ${this.lastFailure}`);
    return slopes;
  }

  /** What a change of a parameter is measured against. One that starts at zero has only its range to tell. */
  stepScale(p: number, value: number): number {
    const { start, low, high } = this.free[p];
    return Math.max(Math.abs(value), Math.abs(start) || Math.min(high - low, 2) / 2);
  }

  /** How far down and up one step may take a parameter. */
  private limitsOf(p: number, value: number): [number, number] {
    const { start, low, high } = this.free[p];
    const away = (MOST_FACTOR - 1) * this.stepScale(p, value);
    const keepsSign = start * value > 0 && Math.abs(value) > NEAR_ZERO * Math.abs(start);
    const towards = keepsSign ? Math.abs(value) * (1 - 1 / MOST_FACTOR) : away;
    return [Math.max(low - value, value > 0 ? -towards : -away), Math.min(high - value, value > 0 ? away : towards)];
  }

  private distance(values: readonly number[], from: readonly number[]): number {
    return largest(values.map((value, p) => Math.abs(value - from[p]) / this.sizeOf(p, value)));
  }

  private async evaluate(values: readonly number[], point: Point): Promise<Evaluation> {
    const { ensembles, anchor, fewer } = this;
    if (!anchor || fewer.paths === this.paths || this.distance(values, anchor.values) > NEAR) {
      this.anchor = { values, all: await ensembles.evaluate(point) };
      return this.anchor.all;
    }
    const before = (anchor.few ??= await ensembles.evaluate(pointOf(this.free, anchor.values), fewer));
    const now = await ensembles.evaluate(point, fewer);
    return {
      ...anchor.all,
      values: anchor.all.values.map((value, row) => value + now.values[row] - before.values[row]),
    };
  }

  private async positionAt(values: readonly number[], point: Point): Promise<Iterate> {
    const evaluation = await this.evaluate(values, point);
    const residuals = this.weighted(evaluation.values.map((fitted, row) => fitted - this.rows[row].value));
    return { values, point, evaluation, residuals };
  }

  private attempt(from: readonly number[], step: readonly number[]): Promise<Iterate | undefined> {
    const values = this.free.map(({ low, high }, p) =>
      step[p] === low - from[p] ? low : step[p] === high - from[p] ? high : from[p] + step[p],
    );
    this.lastFailure = undefined;
    return this.unlessRefused(() => this.positionAt(values, pointOf(this.free, values)));
  }

  /** Values that the model refuses, or at which its paths fail, are only a wrong turn. A device's fault is not. */
  private async unlessRefused<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof InputError || error instanceof PathError || (error as Error).name === 'RunError'))
        throw error;
      [this.lastFailure] = (error as Error).message.split('\n');
      return undefined;
    }
  }
}
