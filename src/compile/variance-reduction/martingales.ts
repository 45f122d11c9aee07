/**
 * Carries the control variates of `controls.ts` along a path, so that their means are exactly 0 at any step.
 *
 * Each is built from innovations. An innovation is a noise term whose coefficients were fixed before its noise was
 * drawn, so that its conditional mean is 0 and its conditional variance is known. A step gives one, unless the step's
 * length can depend on its own noise. The innovation then spans the whole root interval, which is one step of the
 * coarsest grid, because a path always ends a step there.
 *
 * A slot is a number that a path carries between steps.
 */
import type { Innovation } from '../../methods/method.js';
import { time, type Coefficients } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { weightedNoiseSum } from '../../system/calculus.js';
import { innerProduct } from '../../system/noise-geometry.js';
import type { StepDraft } from '../features/feature.js';
import { coefficientsAt, type Layout } from '../layout.js';
import { closesRoot, stepLength } from '../variables.js';
import type { Control, Martingale } from './controls.js';

/** The slots of one martingale. */
interface MartingaleSlots {
  readonly martingale: Martingale;
  readonly value: Node;
  /** The integral of the value over time, if a control needs it. */
  readonly integral?: Node;
  /**
   * If innovations span root intervals: the coefficients at the start of the current one, and its noise term so far.
   */
  readonly held?: { readonly row: Coefficients; readonly noiseTerm: Node };
}

/**
 * Builds the relative change of an exponential martingale. It is the series of exp(x − variance / 2) − 1 to second
 * order in x = power × innovation, and its mean is 0 whatever the law of x is. The series would turn negative and
 * explode at long steps, so x is damped to keep its variance below 1/4.
 */
function exponentialGrowth({ noiseTerm, variance }: Innovation, power: number): Node {
  const weight = g.div(power, g.add(1, g.mul(power ** 2, variance)));
  return g.mul(weight, g.add(noiseTerm, g.mul(g.mul(0.5, weight), g.sub(g.mul(noiseTerm, noiseTerm), variance))));
}

/** The slots of some control variates, and the formulas that advance and read them. */
export class Martingales {
  private readonly slots = new Map<string, MartingaleSlots>();
  /** If innovations span root intervals, the slot with the time since the current one began. */
  private readonly elapsed?: Node;

  /** `jumpCounts` holds the slot that counts each process's jumps. */
  constructor(
    private readonly layout: Layout,
    controls: readonly Control[],
    private readonly jumpCounts: readonly Node[],
    stepsDependOnNoise: boolean,
  ) {
    const addSlot = (): Node => layout.addSlot(g.ZERO);
    for (const control of controls) {
      if (control.kind === 'jump count' || !control.martingale.row.size) continue;
      const { martingale } = control;
      const hold = (): MartingaleSlots['held'] => ({
        row: new Map([...martingale.row.keys()].map((noise) => [noise, addSlot()])),
        noiseTerm: addSlot(),
      });
      const slots = this.slots.get(martingale.key) ?? {
        martingale,
        value: addSlot(),
        held: stepsDependOnNoise ? hold() : undefined,
      };
      this.slots.set(martingale.key, control.kind === 'time average' ? { ...slots, integral: addSlot() } : slots);
    }
    if (stepsDependOnNoise && this.slots.size) this.elapsed = addSlot();
  }

  /** Advances the slots over a step. */
  record(draft: StepDraft): void {
    const { next } = draft;
    const length = g.add(this.elapsed ?? 0, stepLength);
    const isComplete = this.elapsed ? closesRoot : g.ONE;
    if (this.elapsed) next[this.elapsed.value] = g.select(isComplete, 0, length);

    for (const slots of this.slots.values()) {
      const { martingale, value, integral } = slots;
      const { noiseTerm, variance } = this.innovation(draft, slots, length);
      let updated: Node;
      if (martingale.power) {
        updated = g.add(value, g.mul(g.add(1, value), exponentialGrowth({ noiseTerm, variance }, martingale.power)));
      } else {
        // On average, the noise of a step has decayed for half of that step.
        const decay = g.exp(g.mul(draft.at(this.layout.slots(), 1)(martingale.driftSlope), length));
        updated = g.add(g.mul(decay, value), g.mul(g.mul(0.5, g.add(1, decay)), noiseTerm));
      }
      next[value.value] = g.select(isComplete, updated, value);
      if (!integral) continue;
      const trapezium = g.mul(g.mul(0.5, length), g.add(value, updated));
      next[integral.value] = g.select(isComplete, g.add(integral, trapezium), integral);
    }
  }

  /** Builds the value of a control at an output. */
  valueOf(control: Control): Node {
    const { jumps, time: span } = this.layout.system.instance.definition;
    const sinceStart = g.sub(time, span.start);
    const meanCount = (process: number): Node => g.mul(jumps[process].rate, sinceStart);
    if (control.kind === 'jump count') return g.sub(this.jumpCounts[control.process], meanCount(control.process));

    const { value = g.ZERO, integral = g.ZERO } = this.slots.get(control.martingale.key) ?? {};
    if (control.kind === 'time average') return g.mul(integral, g.select(g.lt(0, sinceStart), g.div(1, sinceStart), 0));
    // For a Poisson count N with mean m, the mean of (1 + k)^N is e^(km). The counts are independent of the noises.
    const jumpFactors = [...control.martingale.relativeJumps].map(([process, size]) =>
      g.mul(g.pow(g.add(1, size), this.jumpCounts[process]), g.exp(g.neg(g.mul(size, meanCount(process))))),
    );
    return jumpFactors.length ? g.sub(g.mul(g.add(1, value), ...jumpFactors), 1) : value;
  }

  /** Builds the innovation of a martingale that ends with this step, and has the given length. */
  private innovation(draft: StepDraft, { martingale, held }: MartingaleSlots, length: Node): Innovation {
    const { layout, elapsed } = this;
    const { step, outcome, next } = draft;
    if (!held && outcome.innovationOf) return outcome.innovationOf(martingale.row);

    const atStart = coefficientsAt(draft.at(layout.clamped(layout.slots()), 0), martingale.row);
    const row = new Map(atStart);
    for (const [noise, slot] of held?.row ?? []) {
      next[slot.value] = g.select(elapsed as Node, slot, atStart.get(noise) as Node);
      row.set(noise, next[slot.value]);
    }
    const noiseTerm = g.add(held?.noiseTerm ?? 0, weightedNoiseSum(row, step.increments));
    if (held) next[held.noiseTerm.value] = g.select(closesRoot, 0, noiseTerm);
    return { noiseTerm, variance: g.mul(innerProduct(layout.system.calculus, row, row), length) };
  }
}
