/**
 * Describes the variance reduction of a job, and finds the parts of the model that the description names.
 *
 * A reduced value of an observable has the same mean as the observable and a smaller variance. It is the observable's
 * conditional mean (`gaussian-part.ts`), minus multiples of control variates (`controls.ts`). A program reports the
 * reduced values in one more block of channels, after the observables and their sensitivities. Only means are taken
 * from that block. `plan/variance-reduction.ts` chooses what to reduce, and learns the multiples, called slopes.
 */
import type { Method } from '../../methods/method.js';
import { isLarge } from '../../model/size.js';
import type { System } from '../../system/system.js';
import { controlsFor, type Control } from './controls.js';
import { componentsOf, gaussianPartOf, type GaussianPart } from './gaussian-part.js';

/** The name of the data block with the slopes. It has a row for each of `slopeTimes`, and a column for each control. */
export const SLOPES_BLOCK = 'control-slopes';

/** How the mean of one observable is estimated. */
export interface ReducedMean {
  /** The index of the observable. */
  readonly observable: number;
  /** The index of the state whose Gaussian part is integrated out, if there is one. */
  readonly state?: number;
  /** The keys of the control variates. */
  readonly controls: readonly string[];
}

/** The variance reduction of a job. Plans are stored with these field names. */
export interface VarianceReduction {
  readonly means: readonly ReducedMean[];
  /** The output times at which the controls are used. They must be the last outputs of the model. */
  readonly slopeTimes: readonly number[];
  /**
   * Is set for the trial that chooses the controls. They are then not subtracted, but follow as further channels, in
   * the order of `controlKeysOf`. After them come the counts of each jump process and each event with a condition.
   */
  readonly isTrial?: boolean;
}

/** A `ReducedMean` for one system. A part or a control that the system lacks is undefined, and is left out. */
export interface ResolvedMean {
  readonly observable: number;
  readonly part?: GaussianPart;
  readonly controls: readonly (Control | undefined)[];
}

/** All that is needed to compile a variance reduction. */
export interface ReductionSetup {
  readonly spec: VarianceReduction;
  readonly means: readonly ResolvedMean[];
  /** Whether the noise of a step can decide that the step is halved. */
  readonly stepsDependOnNoise: boolean;
}

/** Returns the key of each control once. */
export const controlKeysOf = (means: readonly ReducedMean[]): string[] => [
  ...new Set(means.flatMap(({ controls }) => controls)),
];

/** Returns the number of slopes in `SLOPES_BLOCK`. */
export const slopeCount = ({ means, slopeTimes }: VarianceReduction): number =>
  slopeTimes.length * means.flatMap(({ controls }) => controls).length;

/** Returns why no variance can be reduced in a system with this method, as a clause, or nothing if some may be. */
export function reasonAgainstReduction(
  { instance: { definition }, poles }: System,
  method: Method,
): string | undefined {
  if (isLarge(definition)) return 'the model is so large that it runs as loops';
  if (definition.functionals.some(({ kind }) => kind === 'exercise')) return 'an exercise rule depends on every state';
  if (poles.length) return 'the steps beside a pole do not keep the noises apart';
  if (method.fastVariables || method.endsAtJumps) return `the steps of ${method.name} do not keep the noises apart`;
  return undefined;
}

/**
 * Finds the parts and the controls of each mean. Other parameter values or another method can change the structure of a
 * system, so some may be missing. Every reduced value then still has the right mean.
 */
export function resolveMeans(system: System, method: Method, { means }: VarianceReduction): ResolvedMean[] {
  const isPossible = !reasonAgainstReduction(system, method);
  return means.map(({ observable, state, controls: keys }) => {
    const part = isPossible && state !== undefined ? gaussianPartOf(system, observable, state) : undefined;
    const offered = isPossible && keys.length ? controlsFor(system, observable, part) : [];
    return { observable, part, controls: keys.map((key) => offered.find((control) => control.key === key)) };
  });
}

/** Returns each Gaussian part of some means once. */
export const distinctParts = (means: readonly ResolvedMean[]): GaussianPart[] => [
  ...new Set(means.flatMap(({ part }) => part ?? [])),
];

/** Returns the system with two more components for each Gaussian part: the part itself, and its variance. */
export function withGaussianParts(system: System, { means }: ReductionSetup): System {
  const added = distinctParts(means).flatMap((part, i) => componentsOf(part, 2 * i));
  return { ...system, components: [...system.components, ...added] };
}
