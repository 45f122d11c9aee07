/**
 * Chooses the step and the tolerance. It counts tries instead of seconds, so on the CPU its choice is the same on every
 * machine.
 *
 * It starts from steps far longer than the run will take, where paths are cheap and the bias is large enough to see,
 * refines them while it still can be seen, and extrapolates to the step that meets the target.
 */
import type { HostServices } from '../backends/backend.js';
import { hasSlowlyConvergingExtremes } from '../compile/crossings/extremes.js';
import { plannedSteps, refine, varyJob, type Job, longestRootInterval } from '../compile/job.js';
import type { Entry } from '../statistics/difference-terms.js';
import { methodNamed, weakOrder } from '../methods/methods.js';
import { relativeStepCost } from '../model/size.js';
import type { Differences } from '../statistics/differences.js';
import type { Statistics } from '../statistics/registry.js';
import { pathsIn } from '../statistics/sums.js';
import { payoffSingularity } from '../system/payoffs.js';
import { hasSlowWeakConvergence, reachesBound } from '../system/structure.js';
import { clamp, largest } from '../util/numbers.js';
import { TREE_STEP_COST } from './cost.js';
import { extendComparison, type PlanningBackend } from './compare-levels.js';
import {
  requiredStep,
  type Measurement,
  type StepRequirement,
  type BiasEstimate,
  extrapolateBias,
  type ConvergenceAssumptions,
} from './bias-extrapolation.js';
import { isExact } from './exactness.js';
import { stepsToResolvePulses } from './pulses.js';
import { timeSpan } from './scales.js';
import { MIN_F32_TOL, toleranceForStep, MAX_TOL } from './tolerance.js';
import { withPlanningOutputs, MeanForecast, planningOutputs, type OutputFocus } from './variance-trial.js';

/** With fewer steps, a bias has not begun to fall at its order. */
const FEWEST_STEPS = 8;
/** The cost ceiling: this many steps a path, or 16 for each output and breakpoint if that is more. */
const MOST_STEPS = 2 ** 15;
/** A bias that noise may hide, but that was never seen, is worth at most this many steps a path. */
const INSURANCE_STEPS = 256;
/** Or, for steps that a pulse of noise does not shorten (fixed, or beside a bound), this many times the steps that just see it. */
const PULSE_INSURANCE = 4;
/**
 * The tries for one step. A try in f64 costs some tens on a device, so the `share` of the run's tries is a few per cent
 * of its time. The limits are about 10 ms, 0.1 s and 2 s.
 */
const BUDGET = { share: 1.5e-3, least: 6e4, perPath: 5, modest: 5e5, most: 8e6 };
/** Of the first look at a step. With fewer paths, a standard error is itself uncertain by more than an eighth. */
const OPENING_TRIES = 2e4;
const LEAST_PATHS = 32;
/** With fewer, Sobol points show little of their gain. */
const SOBOL_PATHS = 1024;
/** A difference of this many standard errors is known well enough to go on to a finer step. */
const CLEAR = 10;
/** At weak order two, steps this many times longer than the outputs allow magnify a bias a thousand times. */
const FAR_LONGER = 32;
const NO_NEED: StepRequirement = { step: Infinity, isBiasSignificant: false, zScore: 0 };

export interface BiasTarget {
  /** About the size of the ensemble, which sets how much the pilot may spend. */
  readonly paths: number;
  readonly statistics: Statistics;
  readonly focus?: OutputFocus;
  /** The bias to allow in a quantity at an output. */
  target(differences: Differences, entry: Entry): number;
  /** The targets are promised: a bias must be bounded even where it never shows, at this share of the run's tries. */
  readonly guaranteeBudget?: number;
}

export interface Resolution {
  readonly step: number;
  readonly tol: number;
  readonly hitStepLimit: boolean;
  /** What the pilot's longer steps say of the bias at this one, for each of its entries. */
  readonly biases?: readonly BiasEstimate[];
  /** The bias that it aimed for in each. */
  readonly targets?: readonly number[];
}

/** Such a bias adds an eighth to the root-mean-square error. */
export const halfStandardErrorTarget = (
  paths: number,
  statistics: Statistics,
  trial?: readonly MeanForecast[][],
): BiasTarget => ({
  ...{ paths, statistics },
  target(differences, entry) {
    const { statistic, influence } = entry.quantity;
    const seen = trial?.[entry.output];
    // Other statistics are rougher functions of the noise than a mean, and gain less.
    const gain = (seen?.[influence.channels[0] % seen.length].gainWith(paths) ?? 1) ** (statistic === 'mean' ? 1 : 0.5);
    // Rounding leaves a sensitivity no closer than its floor, so steps need not bring it near that.
    const isObservable = influence.channels[0] < differences.jobs[0].instance.definition.observables.length;
    const floor = (isObservable ? 1 : 10) * differences.negligibleBias(entry);
    return Math.max((0.5 * differences.spread(entry)) / Math.sqrt(paths * gain), floor);
  },
});

/** For each output, the longest root interval before it. */
function longestRoots({ grid }: Job): number[] {
  const longest = [0];
  let soFar = 0;
  for (const { rootLength, output } of grid.segments) {
    soFar = Math.max(soFar, rootLength);
    if (output > 0) longest.push(soFar);
  }
  return longest;
}

/** Whether paths fail only because a fixed step is too long: followed far down their trees, they get through. */
function failsForItsStep(host: HostServices, { jobs: [job], sums: { failure } }: Differences): boolean {
  if (job.program.adaptive || !failure) return false;
  const finest = refine(job, Math.max(2, Math.round(Math.log2(MOST_STEPS / plannedSteps(job)))));
  return !host.valuesSync(finest, { first: failure.path, count: 1 }).failures.length;
}

/** Whether nothing keeps the method from its weak order of two. */
function isSmooth({ system, spec, instance: { definition } }: Job): boolean {
  const { jumps, events, functionals, observables } = definition;
  if (jumps.length || events.length || functionals.length || hasSlowWeakConvergence(system)) return false;
  if (system.components.some((component) => reachesBound(system, component))) return false;
  return (
    weakOrder(methodNamed(spec.method), system) >= 2 && !observables.some((_, c) => payoffSingularity(definition, c))
  );
}

/** In tries down the tree. Two grids are crossed by the fast stepper. */
const effortOf = ({ jobs, attempts: tries }: Differences): number =>
  jobs[1].spec.depth ? tries : (2 * tries) / TREE_STEP_COST;

class Pilot {
  private readonly span: number;
  /** The model with a few of its outputs. */
  private readonly thinned: Job;
  /** For each of these outputs, the longest step that the model's own outputs allow before it. */
  private readonly allowed: number[];
  private readonly longest: number;
  private readonly shortest: number;
  private readonly assumed: ConvergenceAssumptions;
  private readonly weight: number;
  /** The fewest steps that see all waves and pulses, and the most that a bias is worth which was never seen. */
  private readonly seeing: number;
  private readonly insurance: number;
  private histories: Measurement[][] = [];

  constructor(
    private readonly cpu: PlanningBackend,
    model: Job,
    private readonly aim: BiasTarget,
    private readonly signal?: AbortSignal,
  ) {
    const natural = varyJob(model, { step: Infinity });
    const last = model.times.length - 1;
    const outputs = planningOutputs(model, aim.focus);
    const roots = longestRoots(natural);
    this.span = timeSpan(model);
    this.weight = relativeStepCost(model.instance.definition);
    this.thinned = withPlanningOutputs(model, aim.focus);
    this.seeing = stepsToResolvePulses(this.cpu, this.thinned);
    const { adaptive, nearBound } = model.program;
    this.insurance = Math.max(INSURANCE_STEPS, adaptive && !nearBound ? 0 : PULSE_INSURANCE * this.seeing);
    this.allowed = outputs.map((output) => roots[output]);
    this.longest = roots[last];
    this.shortest = this.span / Math.max(MOST_STEPS, 16 * natural.grid.roots);
    // A promise is of the root-mean-square error, and the doubt about the bias is counted in that.
    this.assumed = {
      minOrder: hasSlowWeakConvergence(model.system) || hasSlowlyConvergingExtremes(model.system) ? 0.5 : 1,
      safetyMargin: aim.guaranteeBudget ? 1 : 2,
    };
  }

  async choose(): Promise<Resolution> {
    const { longest, shortest } = this;
    if (isExact(this.thinned)) return { step: this.snap(longest), tol: MAX_TOL, hitStepLimit: false };
    for (let step = this.firstStep(); ;) {
      const need = await this.measure(step);
      const isMet = need.step >= 0.8 * step || step <= 1.01 * shortest;
      if (isMet && step <= longest * (1 + 1e-9)) return this.tighten(this.settle(step, need), need);
      // The latest difference falls by at least half with the step, and is only worth measuring while it shows.
      const next = this.snap(Math.min(Math.max(need.step, step / (need.zScore > 3 * CLEAR ? 4 : 2)), step / 1.2));
      if (need.step < longest && need.zScore > 3) {
        step = next;
        continue;
      }
      step = this.snap(Math.min(need.step, longest));
      // A last look could only show a bias that coarse steps hid; it is skipped where that is far-fetched or dear.
      const isAffordable = (3 * LEAST_PATHS * this.span) / step < this.budget(need);
      if (!isAffordable) return this.tighten(this.settle(step, need), need);
    }
  }

  private settle(step: number, need: StepRequirement): Resolution {
    const { tol } = toleranceForStep(this.cpu, varyJob(this.thinned, { step }));
    const quantities = this.aim.statistics.quantities.length;
    const biases = this.histories.map((history, i) =>
      extrapolateBias(history, Math.min(step, this.allowed[Math.floor(i / quantities)]), this.assumed),
    );
    const targets = this.histories.map((history) => history[history.length - 1].target);
    // At the ceiling paths are too few to show that a bias is small.
    return { step, tol, hitStepLimit: need.step < 0.5 * step || step <= 1.01 * this.shortest, biases, targets };
  }

  /** At the ceiling, a bias that arises in short, violent stretches may still yield to the tolerance alone. */
  private async tighten(resolution: Resolution, need: StepRequirement): Promise<Resolution> {
    const { step, hitStepLimit: hitCeiling } = resolution;
    const tol = Number((resolution.tol / 10).toPrecision(1));
    if (!hitCeiling || !this.thinned.program.adaptive || tol < MIN_F32_TOL || need.zScore < 3) return resolution;
    const tighter = await this.measure(step, tol);
    if (tighter.step < 1.5 * need.step) return resolution;
    return this.tighten({ step, tol, hitStepLimit: tighter.step < 0.5 * step }, tighter);
  }

  /** The longest step within `step` that splits the longest interval evenly, but none past the ceiling. */
  private snap(step: number): number {
    const { longest, shortest } = this;
    if (step > longest) return step;
    const parts = Math.min(Math.ceil(longest / step - 1e-6), Math.ceil(longest / shortest - 1e-6));
    return Number((longest / parts).toPrecision(12));
  }

  /** Where most steps are rejected, the tolerance sets the bias, and shorter roots are cheaper as well. */
  private firstStep(): number {
    let step = this.snap(this.span / Math.max(FEWEST_STEPS, this.seeing));
    let trial = toleranceForStep(this.cpu, varyJob(this.thinned, { step }));
    for (
      const { attemptsPerPath: tries } = trial;
      trial.rejectedFraction > 0.04 && this.span / step < tries && step > 2 * this.shortest;
    ) {
      step = this.snap(step / 2);
      trial = toleranceForStep(this.cpu, varyJob(this.thinned, { step }));
    }
    return step;
  }

  private budget(need: StepRequirement): number {
    const steps = this.span / Math.max(Math.min(need.step, this.longest), this.shortest);
    const least = Math.min(
      Math.max(BUDGET.perPath * this.aim.paths, BUDGET.least / this.weight),
      BUDGET.modest / this.weight,
    );
    const tries = this.aim.paths * steps;
    return Math.max(clamp(BUDGET.share * tries, least, BUDGET.most), (this.aim.guaranteeBudget ?? 0) * tries);
  }

  /** Compares `step` with half of it on more and more paths, until more would change nothing or cost too much. */
  private async measure(step: number, givenTol?: number): Promise<StepRequirement> {
    const rough = varyJob(this.thinned, { step });
    const { tol, attemptsPerPath: tries } = toleranceForStep(this.cpu, rough);
    const job = varyJob(rough, { tol: givenTol ?? tol });
    const magnifies = !this.histories.length && step >= FAR_LONGER * this.longest && isSmooth(job);
    for (
      let differences = await this.firstLook(job, Math.max(LEAST_PATHS, OPENING_TRIES / this.weight / (3 * tries)));
      ;
    ) {
      const { jobs, sums } = differences;
      if (failsForItsStep(this.cpu, differences)) return { step: step / 2, isBiasSignificant: true, zScore: Infinity };
      if (differences.samples < 8) return NO_NEED;
      const histories = this.extend(differences);
      const need = this.greatestNeed(differences, histories, this.aim.guaranteeBudget ? Infinity : this.insurance);
      // While paths are cheap, a bias that noise could hide is worth looking for.
      const isCheap = !this.histories.length || (!need.isBiasSignificant && job.grid.roots <= 2 * INSURANCE_STEPS);
      const doubt = isCheap ? this.greatestNeed(differences, histories, Infinity) : need;
      // A modest look then shows any bias that could matter, and a sharper bound could not lengthen the run's steps.
      const most = magnifies && need.step >= this.longest ? BUDGET.modest : Infinity;
      const room = Math.min(this.budget(need), most) / effortOf(differences);
      if (doubt.step >= Math.min(step, this.longest) || need.zScore > CLEAR || room < 1.5) {
        this.histories = histories;
        return need;
      }
      const more = Math.min(room - 1, 3) * pathsIn(sums);
      differences = await extendComparison(this.cpu, jobs, this.aim.statistics, more, { sums, signal: this.signal });
    }
  }

  /** Sobol points also tie a path to that on the halved grid, and keep their gain there. The sharper pair is taken. */
  private async firstLook(job: Job, paths: number): Promise<Differences> {
    const { statistics, target } = this.aim;
    const look = (fine: Job, count: number): Promise<Differences> =>
      extendComparison(this.cpu, [job, fine], statistics, count, { signal: this.signal });
    const halved = varyJob(job, { step: longestRootInterval(job) / 2, tol: job.spec.tol / 2 });
    if (!job.bridge || halved.grid.roots !== 2 * job.grid.roots || job.grid.roots > INSURANCE_STEPS)
      return look(refine(job, 1), paths);
    const [tree, grid] = await Promise.all(
      [refine(job, 1), halved].map((fine) => look(fine, Math.max(paths, SOBOL_PATHS / this.weight))),
    );
    const blur = (own: Differences): number =>
      largest(own.entries.map((entry) => own.error(entry) / target(tree, entry) || 0)) * Math.sqrt(effortOf(own));
    return blur(grid) < blur(tree) ? grid : tree;
  }

  private extend(differences: Differences): Measurement[][] {
    const roots = longestRoots(differences.jobs[0]);
    return differences.entries.map((entry, i) => [
      ...(this.histories[i] ?? []),
      {
        step: roots[entry.output],
        difference: differences.difference(entry),
        error: differences.isPayoffUnseen(entry) ? Infinity : differences.error(entry),
        target: this.aim.target(differences, entry),
      },
    ]);
  }

  private greatestNeed(
    { entries }: Differences,
    histories: readonly Measurement[][],
    insurance: number,
  ): StepRequirement {
    const needOf = (history: readonly Measurement[], i: number): StepRequirement => {
      const sighted = history.filter(({ error }) => error !== Infinity);
      // A payoff that no path has hit by the end may be hit in the run, and the further out it is, the greater its bias.
      const isLast = entries[i].output === this.allowed.length - 1;
      if (!sighted.length) return isLast ? { ...NO_NEED, step: this.span / this.insurance } : NO_NEED;
      const need = requiredStep(sighted, this.assumed);
      return need.isBiasSignificant ? need : { ...need, step: Math.max(need.step, this.span / insurance) };
    };
    return histories
      .map(needOf)
      .filter(({ step }, i) => step < this.allowed[entries[i].output])
      .reduce((a, b) => (b.step < a.step ? b : a), NO_NEED);
  }
}

export function runPilot(cpu: PlanningBackend, model: Job, aim: BiasTarget, signal?: AbortSignal): Promise<Resolution> {
  return new Pilot(cpu, model, aim, signal).choose();
}
