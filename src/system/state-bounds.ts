/** Finds, from a state's equation, the range that it keeps to. */
import { state, type State } from '../model/definition.js';
import { abs, add, mul, ONE, substitute, ZERO } from '../symbolic/build.js';
import { contains, topologicalOrder, mayContain, type Node } from '../symbolic/node.js';
import { divideOut } from '../symbolic/simplify.js';
import type { ModelSampler } from './sampler.js';

export interface Bound {
  /** Of parameters. */
  readonly location: Node;
  /** 1 for a lower bound, -1 for an upper one. */
  readonly inward: 1 | -1;
  /** Whether the state has noise, and it vanishes at the bound. */
  readonly noiseVanishes: boolean;
  /** Whether it is a wall, which turns a path back whatever its drift. */
  readonly reflects?: boolean;
  /** Itô's drift on the bound, inward, or 1 for a wall. Where it is zero, the bound absorbs. */
  readonly inwardDrift: Node;
}

/** At this share of a state, its logarithm is only -230, while even the power -0.1 is 1e10. */
const TINY = 1e-100;

const noiseSize = ({ diffusion }: State): Node => add(...[...diffusion.values()].map(abs));

function isQuietAt(own: State, index: number, value: number, probe: ModelSampler): boolean {
  const size = noiseSize(own);
  const elsewhere = Math.max(...probe.sample(size).filter(Number.isFinite));
  // A root of a rounding error is about 1e-8.
  return own.diffusion.size > 0 && probe.sample(size, { state: index, value }).every((x) => x <= 1e-7 * elsewhere);
}

/** Whether every term has the state as a factor, and what is left is no worse at zero than a logarithm. */
export function isProportional(own: State, index: number, probe: ModelSampler): boolean {
  const terms = [own.drift, ...own.diffusion.values(), ...own.jumps.values()].filter((term) => term !== ZERO);
  const value = TINY * (probe.initialStates[index] || 1);
  const hasOtherBounds = [...(own.bounds ?? []), ...(own.walls ?? [])].some(
    (bound) => ![0, Infinity, -Infinity].includes(probe.constantValue(bound)),
  );
  const staysSmall = (term: Node): boolean => {
    const rate = divideOut(term, state(index));
    if (!rate) return false;
    const usual = Math.max(1, ...probe.sample(rate).map(Math.abs));
    return probe.sample(rate, { state: index, value }).every((x) => Math.abs(x) <= 1e5 * usual);
  };
  return terms.length > 0 && !hasOtherBounds && terms.every(staysSmall);
}

function vanishesUnderRoot(own: State, index: number, probe: ModelSampler): boolean {
  const isRoot = ({ op, args: [base, power] }: Node): boolean =>
    (op === 'sqrt' || (op === 'pow' && probe.sample(power).some((p) => !Number.isInteger(p)))) &&
    contains(base, state(index));
  if (
    probe.initialStates[index] < 0 ||
    !topologicalOrder([...own.diffusion.values()], (node) => !mayContain(node, state(index))).some(isRoot)
  )
    return false;
  if (!isQuietAt(own, index, 0, probe)) return false;
  // With sqrt(abs(X)) and a drift that can point down, the model means X to pass through zero.
  const below = { state: index, value: -1e-6 * (probe.initialStates[index] || 1) };
  const isDefinedBelow = probe.sample(noiseSize(own), below).every(Number.isFinite);
  return !(isDefinedBelow && probe.sample(own.drift, { state: index, value: 0 }).some((drift) => drift < 0));
}

/** The declared bounds and walls of a state, and zero where its noise vanishes there under a root or a fractional power. */
export function findBounds(own: State, index: number, probe: ModelSampler, itoDrift: Node): Bound[] {
  const bounds: Omit<Bound, 'inwardDrift'>[] = [];
  for (const side of [0, 1]) {
    const level = [own.bounds?.[side], own.walls?.[side]].find(
      (one) => one && Number.isFinite(probe.constantValue(one)),
    );
    if (!level) continue;
    const quiet = isQuietAt(own, index, probe.constantValue(level), probe);
    bounds.push({
      location: level,
      inward: side ? -1 : 1,
      noiseVanishes: quiet,
      reflects: level === own.walls?.[side],
    });
  }
  if (bounds[0]?.inward !== 1 && vanishesUnderRoot(own, index, probe)) {
    bounds.unshift({ location: ZERO, inward: 1, noiseVanishes: true });
  }
  const on = (level: Node): Node => substitute([itoDrift], [[state(index), level]])[0];
  return bounds.map((bound) => ({
    ...bound,
    inwardDrift: bound.reflects ? ONE : mul(bound.inward, on(bound.location)),
  }));
}
