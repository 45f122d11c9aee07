/** The list of path functionals that the model language has. To add one, write its file and add it here. */
import { atEvent } from './at-event.js';
import { at } from './at.js';
import { average } from './average.js';
import { count } from './count.js';
import { exercise } from './exercise.js';
import { highest, lowest } from './extremes.js';
import { integral } from './integral.js';
import type { FunctionalKind } from './kind.js';
import { previous } from './previous.js';
import { total } from './total.js';

/** All kinds. Where two have a call of the same name, the one that takes an event must come second. */
export const FUNCTIONAL_KINDS = [
  integral,
  lowest,
  highest,
  at,
  average,
  total,
  previous,
  count,
  atEvent,
  exercise,
] as const;

/** The name of any kind in the list. */
export type FunctionalName = (typeof FUNCTIONAL_KINDS)[number]['name'];

const KINDS_BY_NAME = new Map<string, FunctionalKind>(FUNCTIONAL_KINDS.map((kind) => [kind.name, kind]));

/** Returns the kind of functional that has this name. */
export function kindNamed(name: FunctionalName): FunctionalKind {
  return KINDS_BY_NAME.get(name) as FunctionalKind;
}
