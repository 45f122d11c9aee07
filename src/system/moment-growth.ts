/**
 * Proves, from the growth of a model's coefficients, that a stochastic integral or its exponential keeps its mean.
 *
 * Without a drift such a process is only a local martingale. The solution of dS = S² dW, for example, loses a third of
 * its mean by t = 1. The conditions here are sufficient and not necessary, so "false" means only that there is no
 * proof.
 */
import { dependsOnlyOnParameters, dependsOnPath, MARK, STATE, type Coefficients } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { fold, isCondition, type Node } from '../symbolic/node.js';
import { largest } from '../util/numbers.js';
import { statesAmong, variablesAffecting } from './dependencies.js';
import type { System } from './system.js';

/** The operations whose values are bounded, whatever their arguments. A table is flat beyond its last knots. */
const BOUNDED_OPERATIONS = new Set(['sin', 'cos', 'tanh', 'atan', 'atan2', 'normcdf', 'erf', 'sign', 'table']);
/** The operations that grow no faster than their fastest argument. */
const LINEAR_OPERATIONS = new Set(['add', 'sub', 'neg', 'abs', 'min', 'max', 'floor', 'select']);

/**
 * Returns a degree p for which |expression| <= C (1 + |x|)^p, where x is the vector of states. It is infinite if the
 * form of the expression shows no such bound. A mark counts as a constant, because all its moments are finite.
 */
function growthDegree({ instance, sampler }: System, expression: Node): number {
  const varies = (node: Node): boolean => dependsOnPath(node) || (node.families & MARK) !== 0;
  const degreeOf = (node: Node, degrees: number[]): number => {
    if (!varies(node) || isCondition(node) || BOUNDED_OPERATIONS.has(node.op)) return 0;
    if (node.family === STATE) return 1;
    if (node.family === MARK)
      return instance.definition.marks[node.value].distribution.args.some(dependsOnPath) ? Infinity : 0;
    if (LINEAR_OPERATIONS.has(node.op)) return largest(degrees);
    const [a, b] = degrees;
    if (node.op === 'mul') return a + b;
    if (node.op === 'sqrt') return a / 2;
    // The exponential of a mark may lack moments.
    if (node.op === 'exp') return a || node.families & MARK ? Infinity : 0;
    if (node.op === 'div') return varies(node.args[1]) ? Infinity : a;
    const hasConstantExponent = node.op === 'pow' && dependsOnlyOnParameters(node.args[1]);
    const exponent = hasConstantExponent ? sampler.constantValue(node.args[1]) : NaN;
    return exponent > 0 ? exponent * a : Infinity;
  };
  return fold([expression], degreeOf, (node) => !varies(node))[0];
}

/** Returns the states that affect a row of noise coefficients. */
const statesDriving = ({ instance }: System, row: Coefficients): number[] =>
  statesAmong(variablesAffecting(instance.definition, [...row.values()]));

/** Returns whether all terms in the equation of a state, and all values that events give it, grow at most linearly. */
function growsLinearly(system: System, index: number): boolean {
  const { states, jumps, events } = system.instance.definition;
  const { diffusion, jumps: sizes } = states[index];
  const { itoDrift, logarithmic, variance, variable } = system.components[index];
  const terms = [
    logarithmic ? g.mul(variable, g.add(itoDrift, g.mul(0.5, variance))) : itoDrift,
    ...diffusion.values(),
    ...[...sizes].map(([process, size]) => g.mul(size, jumps[process].rate)),
    ...events.flatMap(({ set }) => set.get(index) ?? []),
  ];
  return terms.every((term) => growthDegree(system, term) <= 1);
}

/**
 * Returns whether the integral of Σ row[k] dW_k is proved to be a martingale. States whose coefficients grow linearly
 * have finite moments of all orders (Karatzas and Shreve, 1991, problem 5.3.15), so it is square-integrable.
 */
export function isProvedMartingale(system: System, row: Coefficients): boolean {
  return (
    [...row.values()].every((coefficient) => growthDegree(system, coefficient) <= 1) &&
    statesDriving(system, row).every((index) => growsLinearly(system, index))
  );
}

/**
 * Returns whether the stochastic exponential of that integral is proved to be a martingale. It is one if the states do
 * not explode under the measure that it defines (Sin, 1998; Cheridito, Filipović and Yor, 2005). That measure adds to
 * each drift the state's covariance with the integral, so it is enough that this too grows linearly. Heston's model
 * passes, and a lognormal volatility does not.
 */
export function isProvedExponentialMartingale(system: System, row: Coefficients): boolean {
  const { calculus, instance } = system;
  const addedDrift = (index: number): Node => calculus.covariance(row, instance.definition.states[index].diffusion);
  return (
    isProvedMartingale(system, row) &&
    statesDriving(system, row).every((index) => growthDegree(system, addedDrift(index)) <= 1)
  );
}
