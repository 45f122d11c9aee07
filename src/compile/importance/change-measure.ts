/**
 * Rewrites a program so that its paths are drawn from the mixture of `measure.ts`, and report their likelihood ratio.
 *
 * A control u is evaluated at the start of each root interval (a step of the coarsest grid), and is constant until its
 * end, however often the step is halved. It therefore never depends on noise that an adaptive method has only looked
 * ahead at. So the weighted paths have exactly the law that the same method gives the unsteered ones, at any step.
 *
 * In each step, a driver has a response R and an exposure E. The logarithm of the step's probability under the control
 * u, relative to that under the model, is
 *
 * - u R - u² E / 2 for a normal driver, by Girsanov's theorem. For a noise, R is its increment and E is the step.
 * - u R - (exp(u) - 1) E for a rate. For a jump process, R counts its jumps and E is the integral of the model's rate.
 */
import { time, type Instance } from '../../model/definition.js';
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import { read, suppliedData } from '../../symbolic/data.js';
import type { Node } from '../../symbolic/node.js';
import { total } from '../../util/numbers.js';
import type { Program, Steering, Transition } from '../program.js';
import { closesRoot, drawUniform, increment, jumpControl, markControl, slot, stepLength } from '../variables.js';
import { buildControls, MAX_LOG_RATE, type ControlInputs } from './control.js';
import {
  CONTROLS_BLOCK,
  driversOf,
  STRENGTHS,
  UNSTEERED_SHARE,
  waysOf,
  type ChangeOfMeasure,
  type Driver,
  type Way,
} from './measure.js';

/** A driver in one step, under the path's own control. */
interface SteeredDriver {
  /** The variable of the step that the control changes, and its new form. */
  readonly replacement: readonly [Node, Node];
  /** Returns the driver's response and exposure, given the slots after the steered step. */
  outcome(next: readonly Node[]): readonly [response: Node, exposure: Node];
}

/** One part of the mixture: a way, with a multiple of its control. */
interface Part {
  readonly way: number;
  readonly strength: number;
  readonly share: number;
  /** The slot with the logarithm of the path's probability so far under this part, relative to that under the model. */
  readonly logRatio: Node;
}

function logLikelihood({ law }: Driver, control: Node, [response, exposure]: readonly Node[]): Node {
  const cumulant = law === 'normal' ? g.mul(0.5, control, control) : g.apply('expm1', control);
  return g.sub(g.mul(control, response), g.mul(cumulant, exposure));
}

class MeasureChanger {
  private readonly initial: Node[];
  private readonly steering: Steering;
  private readonly ways: readonly Way[];
  private readonly drivers: readonly Driver[];
  private readonly parts: readonly Part[];
  private readonly unsteeredShare: number;
  /** The slot that is 1 at the start of a root interval. */
  private readonly opensRoot: Node;
  /** The slot with the index of the part that drew the path. It is the number of parts if the path is not steered. */
  private readonly chosenPart: Node;
  /** The slots that hold the inputs of the controls during a root interval, each with its value in this step. */
  private readonly held = new Map<Node, Node>();
  /** For each way, the control of each of its drivers. */
  private readonly controls: readonly ReadonlyMap<Driver, Node>[];
  /** While a control is learnt, the slots that sum the response and the exposure of each driver. */
  private readonly totals: ReadonlyMap<Driver, readonly Node[]>;

  constructor(
    private readonly program: Program,
    private readonly instance: Instance,
    private readonly measure: ChangeOfMeasure,
  ) {
    this.initial = [...program.initial];
    this.steering = program.steering as Steering;
    this.ways = waysOf(instance, measure);
    this.drivers = driversOf(instance.definition).filter(({ source }) => source === 'noise' || measure.changesJumps);
    this.unsteeredShare = measure.isLearning ? 0 : UNSTEERED_SHARE;
    const wayShare = (1 - this.unsteeredShare) / this.ways.length;
    this.parts = this.ways.flatMap((_, way) =>
      STRENGTHS.map(({ strength, share }) => ({ way, strength, share: share * wayShare, logRatio: this.addSlot() })),
    );
    this.opensRoot = this.addSlot(g.ONE);
    this.chosenPart = this.addSlot(this.drawPart());
    this.controls = this.buildAllControls();
    this.totals = new Map(
      measure.isLearning ? this.ways[0].drivers.map((driver) => [driver, [this.addSlot(), this.addSlot()]]) : [],
    );
  }

  changedProgram(): Program {
    const { program, initial, measure } = this;
    const { step, nearBound, observation, stopped } = program;
    const channels = [
      ...observation.channels,
      ...(measure.isLearning ? this.learningChannels() : []),
      this.likelihoodRatio(),
    ];
    return {
      ...program,
      initial,
      step: this.changeStep(step),
      nearBound: nearBound && { ...nearBound, step: this.changeStep(nearBound.step) },
      observation: { ...observation, channels },
      stopped: stopped && this.isFinished(),
    };
  }

  private addSlot(initial = g.ZERO): Node {
    return slot(this.initial.push(initial) - 1);
  }

  /**
   * Returns whether the path has stopped, and its weight is complete. Where a path stops in a halved interval depends
   * on the noise of the whole interval, so the weight must cover the rest of that too.
   */
  private isFinished(): Node {
    return g.and(this.program.stopped ?? 0, this.opensRoot);
  }

  /** The variate is drawn like the initial value of one more state, so Sobol points stratify it. */
  private drawPart(): Node {
    const uniform = drawUniform(stream(Purpose.initial, this.instance.definition.states.length), 0, 1);
    const limits = this.parts.map((_, k) => total(this.parts.slice(0, k + 1).map(({ share }) => share)));
    return g.add(...limits.filter((limit) => limit < 1).map((limit) => g.le(limit, uniform)));
  }

  /** Returns the value that an expression of the slots had at the start of the root interval. */
  private heldValue(value: Node): Node {
    if (value.op === 'constant') return value;
    const holder = this.addSlot();
    this.held.set(holder, g.select(this.opensRoot, value, holder));
    return this.held.get(holder) as Node;
  }

  private buildAllControls(): Map<Driver, Node>[] {
    const {
      ways,
      instance: { times },
    } = this;
    const block = suppliedData(CONTROLS_BLOCK, new Float64Array(total(ways.map(({ control }) => control.size))));
    const elapsed = this.heldValue(g.div(g.sub(time, times[0]), times[times.length - 1] - times[0]));
    return ways.map(({ control, drivers }, way) => {
      const start = total(ways.slice(0, way).map((earlier) => earlier.control.size));
      const { features, phase } = this.steering.ways[way];
      const inputs: ControlInputs = {
        elapsed,
        features: features.map((x) => this.heldValue(x)),
        phase: this.heldValue(phase),
      };
      const controls = buildControls(control, drivers.length, (index) => read(block, g.add(index, start)), inputs);
      const limited = (u: Node): Node => g.min(g.max(u, -MAX_LOG_RATE), MAX_LOG_RATE);
      return new Map(drivers.map((driver, i) => [driver, driver.law === 'rate' ? limited(controls[i]) : controls[i]]));
    });
  }

  private controlOf({ way, strength }: Part, driver: Driver): Node {
    return g.mul(strength, this.controls[way].get(driver) ?? 0);
  }

  private steerDriver(driver: Driver): SteeredDriver {
    const { source, index, law } = driver;
    const control = g.add(
      ...this.parts.map((part, k) => g.select(g.eq(this.chosenPart, k), this.controlOf(part, driver), 0)),
    );
    if (source === 'noise') {
      const shifted = g.add(increment(index), g.mul(control, stepLength));
      return { replacement: [increment(index), shifted], outcome: () => [shifted, stepLength] };
    }
    const process = source === 'jump' ? index : this.instance.definition.marks[index].process;
    const { count, remaining, latestWait = g.ZERO } = this.steering.clocks[process];
    const jumpsIn = (next: readonly Node[]): Node => g.sub(next[count.value], count);
    if (source === 'jump') {
      // The clock runs at the changed rate, and a jump winds it up by a new waiting time.
      const runDown = (next: readonly Node[]): Node =>
        g.sub(g.add(remaining, g.select(jumpsIn(next), next[latestWait.value], 0)), next[remaining.value]);
      return {
        replacement: [jumpControl(index), control],
        outcome: (next) => [jumpsIn(next), g.div(runDown(next), g.exp(control))],
      };
    }
    // The jumps feature has left the mark's variate in a slot. It is standard normal or unit exponential under the
    // model.
    const variateIn = (next: readonly Node[]): Node =>
      g.select(jumpsIn(next), next[this.steering.markVariates[index].value], 0);
    if (law === 'normal')
      return { replacement: [markControl(index), control], outcome: (next) => [variateIn(next), jumpsIn(next)] };
    return { replacement: [markControl(index), control], outcome: (next) => [jumpsIn(next), variateIn(next)] };
  }

  private changeStep(transition: Transition): Transition {
    const { drivers, parts, program } = this;
    const steered = drivers.map((driver) => this.steerDriver(driver));
    const replacements = new Map(steered.map((driver) => driver.replacement));
    const change = (graph: Node): Node => g.replace(graph, replacements);
    const next = [
      ...transition.next.map(change),
      ...this.initial.slice(program.initial.length).map((_, i) => slot(program.initial.length + i)),
    ];
    const outcomes = steered.map((driver) =>
      driver.outcome(next).map((value) => g.select(this.isFinished(), 0, value)),
    );

    for (const part of parts) {
      const terms = drivers.map((driver, d) => logLikelihood(driver, this.controlOf(part, driver), outcomes[d]));
      next[part.logRatio.value] = g.add(part.logRatio, g.add(...terms));
    }
    for (const [driver, sums] of this.totals)
      for (const [i, sum] of sums.entries()) next[sum.value] = g.add(sum, outcomes[drivers.indexOf(driver)][i]);
    for (const [holder, value] of this.held) next[holder.value] = g.select(this.isFinished(), holder, value);
    const isRepeated = program.repeatSlot === undefined ? g.ZERO : next[program.repeatSlot];
    next[this.opensRoot.value] = g.or(this.isFinished(), g.and(closesRoot, g.not(isRepeated)));
    return {
      next,
      error: change(transition.error),
      halve: change(transition.halve),
      faults: transition.faults.map(({ when, reason }) => ({ when: change(when), reason })),
    };
  }

  /** Returns 1 / (unsteered share + Σ share × exp(logRatio)), in a form in which no exponential overflows. */
  private likelihoodRatio(): Node {
    const { parts, unsteeredShare } = this;
    const largest = g.max(...(unsteeredShare ? [0] : []), ...parts.map(({ logRatio }) => logRatio));
    const relative = parts.map(({ share, logRatio }) => g.mul(share, g.exp(g.sub(logRatio, largest))));
    const scale = g.exp(g.neg(largest));
    return g.div(scale, g.add(...(unsteeredShare ? [g.mul(unsteeredShare, scale)] : []), ...relative));
  }

  /** Returns the channels that `estimators/importance/learning-paths.ts` reads, in its order. */
  private learningChannels(): Node[] {
    const [{ features, phase, progress }] = this.steering.ways;
    return [phase, ...features, ...progress, ...[...this.totals.values()].flat()];
  }
}

/** Returns the program with a change of measure, or unchanged if there is none. */
export const withChangeOfMeasure = (program: Program, instance: Instance, measure?: ChangeOfMeasure): Program =>
  measure ? new MeasureChanger(program, instance, measure).changedProgram() : program;
