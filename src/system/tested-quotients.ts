/**
 * Finds the divisions of a model whose last bit can decide something, because their result reaches a comparison,
 * `floor`, `sign` or a table search. WGSL allows a division an error of 2.5 units in the last place, so a GPU may find
 * that floor(123/41) is 2. A program rounds these divisions correctly instead (see `correctlyRoundedDiv`).
 *
 * That takes about 30 instructions, so all other divisions are left to the device. They include those in the tests that
 * a method makes for itself, which choose between approximations that are both valid at a tie.
 */
import {
  dependsOnlyOnParameters,
  FUNCTIONAL,
  isIntegral,
  PARAMETER,
  STATE,
  TIME,
  type Definition,
} from '../model/definition.js';
import { ZERO } from '../symbolic/build.js';
import { decidingValues } from '../symbolic/deciding-values.js';
import { domainViolations } from '../symbolic/domain.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import type { System } from './system.js';

/** Lists every expression of a system that a path evaluates. */
function pathExpressions({ instance: { definition }, components }: System): Node[] {
  const { states, jumps, marks, events, functionals, observables } = definition;
  return [
    ...components.flatMap(({ itoDrift, stratonovichDrift, diffusion }) => [
      itoDrift,
      stratonovichDrift,
      ...diffusion.values(),
    ]),
    ...states.flatMap(({ drift, diffusion, jumps: sizes }) => [drift, ...diffusion.values(), ...sizes.values()]),
    ...jumps.map(({ rate }) => rate),
    ...marks.flatMap(({ distribution }) => distribution.args),
    ...events.flatMap(({ when = ZERO, set }) => [when, ...set.values()]),
    ...functionals.map(({ argument }) => argument),
    ...observables.map(({ expression }) => expression),
  ];
}

/** Returns a function that lists the expressions which events, jumps or a functional store in a variable. */
function storedValuesFinder({ states, events, functionals }: Definition): (variable: Node) => readonly Node[] {
  const valuesByState = states.map(({ jumps }) => [...jumps.values()]);
  for (const { set } of events) for (const [i, value] of set) valuesByState[i].push(value);
  return ({ family, value: index }) => {
    if (family === STATE) return valuesByState[index];
    return family === FUNCTIONAL && !isIntegral(functionals[index]) ? [functionals[index].argument] : [];
  };
}

function findTestedQuotients(system: System): Set<Node> {
  const { definition } = system.instance;
  const expressions = pathExpressions(system);
  // A program also tests that the argument of each root or logarithm is in its domain, and that no rate is negative.
  const domainTests = domainViolations(expressions).map(({ when }) => when);
  const differencesInRates = topologicalOrder(definition.jumps.map(({ rate }) => rate)).filter(
    ({ op }) => op === 'sub',
  );
  // The host evaluates in f64 every test that depends only on parameters and the time.
  const isEvaluatedOnHost = ({ families }: Node): boolean => !(families & ~(PARAMETER | TIME));
  const nodes = topologicalOrder([...expressions, ...domainTests], isEvaluatedOnHost);
  const tested = new Set([
    ...nodes.filter((node) => !isEvaluatedOnHost(node)).flatMap(decidingValues),
    ...differencesInRates,
  ]);

  const storedValuesOf = storedValuesFinder(definition);
  // The loop also visits the nodes that it adds.
  for (const node of tested) for (const source of [...node.args, ...storedValuesOf(node)]) tested.add(source);
  return new Set([...tested].filter((node) => node.op === 'div' && !dependsOnlyOnParameters(node)));
}

/** Returns the divisions in a system's expressions whose results reach a test. They are found once for each system. */
export const testedQuotientsOf = (system: System): ReadonlySet<Node> =>
  once(system, 'tested quotients', () => findTestedQuotients(system));
