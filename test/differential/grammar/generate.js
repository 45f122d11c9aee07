/**
 * The grammar of the differential test. A model is one to three groups of states, each of which may be driven by the
 * earlier ones, then up to three interruptions, and then some observables.
 *
 * To add a production, export a function of a `Draft` from one of the files that are imported here. It must tell the
 * reference about any rate that it introduces. Adding one changes the model that each number stands for.
 */
import { parse, stringify } from 'yaml';
import { tidy } from '../../random-models/random.js';
import * as diffusions from './diffusions.js';
import { Draft } from './draft.js';
import * as interruptions from './interruptions.js';
import * as observables from './observables.js';
import * as oscillators from './oscillators.js';
import * as reactions from './reactions.js';

const STATES = { ...diffusions, ...oscillators, ...reactions };

export const PRODUCTIONS = Object.keys({ ...STATES, ...interruptions, ...observables });

const HINTS_PREFIX = '# reference: ';

function outputTimes({ random, span }) {
  return random.pick(
    { end: span },
    { end: span },
    { end: span, every: tidy(span / random.pick(2, 4)) },
    { at: [tidy(span * random.between(0.001, 0.3), 2), span] },
  );
}

const isEmpty = (value) => typeof value === 'object' && Object.keys(value).length === 0;

/** Returns the model with the given number as YAML. Comments give its productions and the hints for the reference. */
export function generate(number) {
  const draft = new Draft(number);
  const { pick } = draft.random;
  for (let left = pick(1, 2, 2, 3); left > 0; left--) draft.apply(STATES);
  // A model without any randomness would test only the solution of ordinary differential equations.
  if (!/\*dW|dN/.test(Object.values(draft.terms).join())) draft.apply({ price: STATES.price });
  for (let left = pick(0, 1, 1, 2, 2, 3); left > 0; left--) draft.apply(interruptions);
  const last = draft.signals.at(-1);
  if (last) draft.observable(last.name, last.spread);
  for (let left = pick(0, 1, 2); left > 0; left--) draft.apply(observables);

  const { calculus, parameters, initial, jumps, correlation, observe } = draft;
  // The reference fires the dated events of an instant before those that they trigger, so they come first in the file.
  const isWatched = ([, event]) => Number(!event.at && !event.every);
  const events = Object.fromEntries(Object.entries(draft.events).sort((a, b) => isWatched(a) - isWatched(b)));
  const equations = Object.entries(draft.terms).map(([state, terms]) => `d${state} = ${terms.join(' + ')}`);
  const time = outputTimes(draft);
  const sections = { calculus, parameters, initial, jumps, equations, correlation, events, time, observe };
  const model = Object.fromEntries(Object.entries(sections).filter(([, section]) => !isEmpty(section)));
  const comments = `# Model ${number}: ${draft.productions.join(', ')}\n${HINTS_PREFIX}${JSON.stringify(draft.hints)}`;
  return `${comments}\n${stringify(model, { lineWidth: 0, aliasDuplicateObjects: false })}`;
}

/** Reads a text that `generate` wrote, or that was reduced from one by hand. Returns the `model` and its `hints`. */
export function readGenerated(text) {
  const line = text.split('\n').find((line) => line.startsWith(HINTS_PREFIX));
  if (!line) throw new Error(`The model needs a line such as: ${HINTS_PREFIX}{"rates": [100]}`);
  return { model: parse(text), hints: JSON.parse(line.slice(HINTS_PREFIX.length)) };
}
