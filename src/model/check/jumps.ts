/**
 * Reads the `jumps` section, such as `N: {rate: 2, marks: {J: normal(0, 1)}}`. Each entry is a counting process with an
 * intensity `rate`. Its *marks* are random variables that are drawn anew at each of its jumps.
 */
import { quote } from '../../util/text.js';
import type { Definition } from '../definition.js';
import { LIMITS } from '../limits.js';
import {
  asEntries,
  asFields,
  asName,
  asNamedValues,
  assertAtMost,
  type Named,
  type NamedValue,
} from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { failAt } from '../syntax/span.js';
import { pathContext, type ExpressionCompiler } from './expression-compiler.js';

/** A jump process whose expressions have not been compiled yet. */
export interface DeclaredJump extends Named {
  readonly rate: Tree;
  readonly marks: readonly NamedValue[];
}

/** Checks the shape of the section, and returns the names of its processes and marks with their uncompiled values. */
export function declareJumps(tree: Tree | undefined): DeclaredJump[] {
  const jumps = asEntries(tree, 'jump processes by name, such as "N: {rate: 2}"').map(({ key, value }) => {
    const name = asName(key, 'a name');
    const { rate, marks } = asFields(value, ['rate', 'marks'], 'a rate and any marks, such as "{rate: 2}"');
    if (!rate)
      failAt(key, `The jump ${quote(name)} has no rate. Add "rate:" with the mean number of jumps per unit of time.`);
    return { name, span: key, rate, marks: asNamedValues(marks, 'marks by name, such as "J: normal(0, 1)"') };
  });
  const spans = jumps.map(({ span }) => span);
  assertAtMost(LIMITS.jumps, 'jump processes', spans);
  return jumps;
}

/** Compiles the rate of each process and the distribution of each mark. */
export function readJumps(
  declared: readonly DeclaredJump[],
  compiler: ExpressionCompiler,
): Pick<Definition, 'jumps' | 'marks'> {
  const jumps = declared.map(({ name, rate }) => ({
    name,
    rate: compiler.compile(rate, pathContext('a jump rate')),
    place: compiler.locate(rate),
  }));
  const marks = declared.flatMap((jump, process) =>
    jump.marks.map(({ name, value }) => {
      const distribution = compiler.compileValueOrDistribution(value, pathContext('the distribution of a mark'));
      if ('kind' in distribution) return { name, process, distribution, place: compiler.locate(value) };
      failAt(
        value,
        'A mark must be drawn from normal, lognormal, uniform or exponential. Put any other expression under "define".',
      );
    }),
  );
  return { jumps, marks };
}
