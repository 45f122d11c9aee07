/**
 * Finds the linear block of a system: the states Y that satisfy dY = (A Y + b) dt + B dW among themselves, where A, b
 * and B depend only on parameters and time. Ornstein-Uhlenbeck factors are the usual example. The other states may
 * depend on the block in any way, but the block does not depend on them.
 */
import { dependsOnPath, STATE } from '../model/definition.js';
import { cachedSearch, hasMoreVariablesThan, type Node } from '../symbolic/node.js';
import type { SparseMatrix } from '../symbolic/sparse-lu.js';
import { once } from '../util/memo.js';
import { largest } from '../util/numbers.js';
import { fastestRate, isAffine, jacobianOf } from './jacobian.js';
import type { Component, System } from './system.js';

/** The linear block of a system. It may be empty. */
export interface LinearBlock {
  /** The indices of its states among the system's components, in increasing order. */
  readonly indices: readonly number[];
  /** The matrix A. Its rows and columns are numbered by position in `indices`. */
  readonly matrix: SparseMatrix;
  /** Returns whether an expression uses a state of the block. */
  readonly isUsedBy: (expression: Node) => boolean;
}

/** Returns whether a component has additive noise, no bounds, and a drift that its row of the Jacobian describes. */
function isLinear({ logarithmic, bounds, itoDrift, diffusion }: Component, row: SparseMatrix[number]): boolean {
  if (logarithmic || bounds.length || [...diffusion.values()].some(dependsOnPath)) return false;
  // The Jacobian leaves out terms that very many equations share, such as a mean field.
  return isAffine(itoDrift) && !hasMoreVariablesThan(row.size, itoDrift, STATE);
}

function findIndices(system: System): number[] {
  const jacobian = jacobianOf(system);
  const { states } = system.instance.definition;
  let members = [...states.keys()].filter((i) => isLinear(system.components[i], jacobian[i]));
  // A state that no drift in the block uses, not even its own, only accumulates the others, and need not be a member.
  for (let previousCount = Infinity; members.length < previousCount;) {
    previousCount = members.length;
    const memberSet = new Set(members);
    const used = new Set(members.flatMap((i) => [...jacobian[i].keys()]));
    members = members.filter((i) => used.has(i) && [...jacobian[i].keys()].every((j) => memberSet.has(j)));
  }
  return members;
}

/** Returns the linear block of a system. */
export function linearBlockOf(system: System): LinearBlock {
  return once(system.components, 'linear block', () => {
    const indices = findIndices(system);
    const positions = new Map(indices.map((i, position) => [i, position]));
    const jacobian = jacobianOf(system);
    return {
      indices,
      matrix: indices.map((i) => new Map([...jacobian[i]].map(([j, entry]) => [positions.get(j) as number, entry]))),
      isUsedBy: cachedSearch(({ family, value }) => family === STATE && positions.has(value)),
    };
  });
}

/** Returns the largest magnitude that a rate in the block has at a few times spread over the run. */
export function peakRate({ sampler }: System, rate: Node): number {
  return largest([0, ...sampler.sample(rate).map(Math.abs).filter(Number.isFinite)]);
}

/** Returns how many relaxation times of the block's fastest mode fit in the model's time span. */
export function blockRelaxationTimes(system: System): number {
  const { times } = system.instance;
  return peakRate(system, fastestRate(linearBlockOf(system).matrix)) * (times[times.length - 1] - times[0]);
}
