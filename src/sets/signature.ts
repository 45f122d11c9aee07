/**
 * Describes what the compiler can tell about the values of a model's parameters, without compiling.
 *
 * Parameters are inputs of a program, but the compiler also looks at their values. It leaves out a noise whose
 * coefficient is 0, for example, and treats a state as a count if its jumps are whole numbers. Its tests are of two
 * kinds. Some compare a value with a threshold, and the corners of a sweep show both of their outcomes. The others hold
 * only at special values, which the corners may miss or may all have. The signature records those: for each constant of
 * the model, its sign, which other constant it equals, and where it matters whether it is a whole number or a fraction.
 */
import { dependsOnlyOnParameters, PARAMETER, type Definition, type Instance } from '../model/definition.js';
import { collectGraphs } from '../model/variants.js';
import { evaluator, type Evaluator } from '../symbolic/evaluate.js';
import { subgraphsWithin, topologicalOrder, type Node } from '../symbolic/node.js';
import { denominatorOf } from '../system/discrete-values.js';
import { once } from '../util/memo.js';

/** The constants of a model that depend on its parameters, and the numbers that are written in it. */
interface Constants {
  readonly evaluate: Evaluator;
  /** For each constant, whether it is the exponent of a power. */
  readonly isExponent: readonly boolean[];
  readonly literals: ReadonlySet<number>;
  /** Whether some value may be a count, so that the denominators of the constants matter. */
  readonly mayCount: boolean;
}

function findConstants(definition: Definition): Constants {
  const graphs = collectGraphs({ ...definition, parameters: [], exact: [], time: [] });
  const constants = subgraphsWithin(graphs, PARAMETER).filter(({ families }) => families);
  const nodes = topologicalOrder(graphs, (node) => node.op === 'data' || dependsOnlyOnParameters(node));
  const exponents = new Set<Node>(nodes.flatMap(({ op, args }) => (op === 'pow' ? args[1] : [])));
  return {
    evaluate: evaluator(constants),
    isExponent: constants.map((constant) => exponents.has(constant)),
    // A correlation is special at -1 and 1.
    literals: new Set([-1, 1, ...nodes.flatMap(({ op, value }) => (op === 'constant' ? value : []))]),
    mayCount: definition.jumps.length + definition.events.length > 0 || nodes.some(({ op }) => op === 'floor'),
  };
}

const constantsOf = (definition: Definition): Constants =>
  once(definition, 'constants', () => findConstants(definition));

/** Returns the value of each expression in a model that depends on its parameters alone. */
export const constantValuesOf = ({ definition, values }: Instance): number[] =>
  constantsOf(definition).evaluate(({ value }) => values[value]);

/** Returns a text that is the same for two instances of one definition unless one has a special value. */
export function signatureOf(instance: Instance): string {
  const { isExponent, literals, mayCount } = constantsOf(instance.definition);
  const firstWithValue = new Map<number, number>();
  let signature = '';
  for (const [i, constant] of constantValuesOf(instance).entries()) {
    if (!firstWithValue.has(constant)) firstWithValue.set(constant, i);
    signature += literals.has(constant) ? `=${constant}` : `${Math.sign(constant)}@${firstWithValue.get(constant)}`;
    if (mayCount) signature += `/${denominatorOf(constant)}`;
    if (isExponent[i] && Number.isInteger(constant)) signature += `^${constant % 2}`;
    signature += ' ';
  }
  return signature;
}
