/**
 * The two function types that the checks of a model's numbers share: one evaluates a graph, and one reports a mistake.
 */
import type { Node } from '../../symbolic/node.js';
import type { Place } from '../../util/errors.js';
import type { Definition } from '../definition.js';
import { modelError } from '../diagnostic.js';

/** Returns the value of a graph that depends only on parameters. */
export type ValueOf = (graph: Node) => number;

/** Throws an error for a mistake whose position is already known. */
export type Fail = (reason: string) => never;

/** Returns the `Fail` function that reports a mistake at a place in the model's text. */
export function createFail(definition: Definition, place: Place): Fail {
  return (reason) => {
    throw modelError(definition, place, reason);
  };
}
