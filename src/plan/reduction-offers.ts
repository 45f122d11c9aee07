/** Lists the variance reductions that a model's structure offers, before a trial shows which of them help. */
import type { Job } from '../compile/job.js';
import { controlsFor, type Control } from '../compile/variance-reduction/controls.js';
import { gaussianPartOf, type GaussianPart } from '../compile/variance-reduction/gaussian-part.js';
import { resolveMeans, type ReducedMean } from '../compile/variance-reduction/reduction.js';
import { methodNamed } from '../methods/methods.js';
import { topologicalOrder } from '../symbolic/node.js';
import { statesAmong } from '../system/dependencies.js';
import type { System } from '../system/system.js';
import { average } from '../util/numbers.js';
import { formatNames } from '../util/text.js';

/**
 * Heuristic limits on the size of the trial's program. Each Gaussian part adds two numbers to the state of a path. Each
 * control adds one, and a few more if the steps are adaptive.
 */
const MAX_TRIED = { parts: 6, controls: 32 };
/** A part with less than this fraction of its state's variance is what rounding leaves of a perfect correlation. */
const ROUNDING_FRACTION = 1e-12;

/** All that the structure offers one observable. */
export interface Offer {
  readonly observable: number;
  readonly part?: GaussianPart;
  readonly controls: readonly Control[];
}

/** Returns the Gaussian part that makes up the largest fraction of its state's noise. */
function bestGaussianPart(system: System, observable: number): GaussianPart | undefined {
  const { sampler, components, instance } = system;
  const fractionOf = ({ state, varianceRate }: GaussianPart): number =>
    average(sampler.sample(varianceRate)) / average(sampler.sample(components[state].variance)) || 0;
  return statesAmong(topologicalOrder([instance.definition.observables[observable].expression]))
    .flatMap((state) => gaussianPartOf(system, observable, state) ?? [])
    .filter((part) => part.jumps.size || fractionOf(part) > ROUNDING_FRACTION)
    .sort((a, b) => fractionOf(b) - fractionOf(a))[0];
}

/** Returns an offer for each observable that has one, within `MAX_TRIED`. */
export function findOffers(system: System, allowsControls: boolean): Offer[] {
  const parts = new Set<GaussianPart>();
  const keys = new Set<string>();
  const admit = <T>(tried: Set<T>, limit: number, item: T): boolean =>
    tried.has(item) || (tried.size < limit && !!tried.add(item));
  return system.instance.definition.observables.flatMap(({ condition, isAuxiliary }, observable) => {
    if (condition || isAuxiliary) return [];
    const best = bestGaussianPart(system, observable);
    const part = best && admit(parts, MAX_TRIED.parts, best) ? best : undefined;
    const offered = allowsControls ? controlsFor(system, observable, part) : [];
    const controls = offered.filter(({ key }) => admit(keys, MAX_TRIED.controls, key));
    return part || controls.length ? { observable, part, controls } : [];
  });
}

/** Returns an offer in the form that a job's spec holds. */
export const reducedMeanOf = ({ observable, part, controls }: Offer): ReducedMean => ({
  observable,
  ...(part && { state: part.state }),
  controls: controls.map(({ key }) => key),
});

/** Describes the variance reduction of a job in words. The text is empty if the job reduces nothing. */
export function describeReduction({ system, spec }: Job): string {
  const means = spec.reduction ? resolveMeans(system, methodNamed(spec.method), spec.reduction) : [];
  const states = new Set(means.flatMap(({ part }) => (part ? system.components[part.state].name : [])));
  const controlled = new Set(means.flatMap(({ controls }) => controls.flatMap((control) => control?.name ?? [])));
  const clauses = [
    states.size && `conditional Monte Carlo over the noise of ${formatNames([...states])}`,
    controlled.size && `control variates from ${formatNames([...controlled])}`,
  ];
  return clauses.filter(Boolean).join(', and ');
}
