/**
 * Finds the parameter sets at which a constant of the model, such as the rate `a*exp(-E/T)`, is far larger or smaller
 * than at the corners. Screening can miss such a set, because the constant may matter only on rare paths.
 */
import type { Instance } from '../model/definition.js';
import { constantValuesOf } from './signature.js';
import { unlikeSets, type Feature } from './space.js';

/** Returns the size of each constant and its inverse. A constant of 0 is a special value, and counts as neither. */
const magnitudesOf = (instance: Instance): number[] =>
  constantValuesOf(instance).flatMap((constant) => [Math.abs(constant), constant && 1 / Math.abs(constant)]);

/** Keeps track of the set at which each magnitude is largest. All the sets must have the same definition. */
export class ExtremeConstants {
  private readonly records: { set: number; magnitude: number }[] = [];

  /** Takes one more set into account. */
  add(set: number, instance: Instance): void {
    for (const [i, magnitude] of magnitudesOf(instance).entries())
      if (!this.records[i] || magnitude > this.records[i].magnitude) this.records[i] = { set, magnitude };
  }

  /** Returns the sets at which some constant is unlike its values at all of `sample`. */
  setsUnlike(sample: readonly number[], instanceAt: (set: number) => Instance): number[] {
    const candidates = [...new Set(this.records.map(({ set }) => set))];
    const magnitudes = new Map([...sample, ...candidates].map((set) => [set, magnitudesOf(instanceAt(set))]));
    const features = this.records.map(
      (_, i): Feature =>
        (set) =>
          (magnitudes.get(set) as number[])[i],
    );
    return unlikeSets(candidates, sample, features);
  }
}
