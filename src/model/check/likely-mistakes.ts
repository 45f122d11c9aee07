/** What a model may say, but its author is unlikely to mean. */
import { sub, ZERO } from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { contains, topologicalOrder, type Node } from '../../symbolic/node.js';
import { branchSelectors } from '../../symbolic/branches.js';
import { quote } from '../../util/text.js';
import { PARAMETER, state, TIME, time, type Definition } from '../definition.js';
import { familyOf } from '../indexed/elements.js';
import type { NotationFindings } from '../notation/notation.js';
import { entriesOf, noiseKey, withoutTime, type Sections } from '../notation/vocabulary.js';
import type { Tree } from '../read/tree.js';
import type { Locate } from '../syntax/span.js';

type Model = Pick<Definition, 'parameters' | 'states' | 'noises' | 'correlations' | 'jumps' | 'functionals' | 'sizes'>;

/** More would bury the warnings about the result. */
const MOST_OF_A_KIND = 4;

/** A table may name a list of parameters in place of a row. */
const textsIn = (tree: Tree): string[] =>
  tree.kind === 'text'
    ? [tree.text.trim()]
    : (tree.kind === 'list' ? tree.items : tree.entries.map(({ value }) => value)).flatMap(textsIn);

/** A use counts if it is outside the parameters and definitions, or within one that is itself used. */
function unusedParameters(
  { noises, correlations, sizes }: Model,
  sections: Sections,
  { uses }: NotationFindings,
): string[] {
  const used = new Set([
    ...(uses.get(undefined) ?? []),
    ...sizes,
    ...entriesOf(sections.tables).flatMap(({ value }) => textsIn(value)),
  ]);
  for (const name of used) for (const other of uses.get(name) ?? []) used.add(other);
  const unused = new Set(
    entriesOf(sections.parameters)
      .map(({ name }) => familyOf(name))
      .filter((name) => !used.has(name)),
  );
  return [...unused].map((name) => {
    const advice =
      /^(rho|ρ|corr)/i.test(name) && noises.length > 1 && !correlations.length
        ? ` The noises are independent until you add "correlation: [[${noises[0]}, ${noises[1]}, ${name}]]".`
        : '';
    return `Nothing uses the parameter ${quote(name)}, so its value changes no result.${advice}`;
  });
}

function twinNoises({ noises }: Model): string[] {
  const first = new Map<string, string>();
  return noises.flatMap((name) => {
    const key = noiseKey(`d${name}`).toLowerCase();
    const twin = first.get(key);
    if (twin === undefined) first.set(key, name);
    return twin === undefined
      ? []
      : `d${twin} and d${name} are two noises, though they differ only in spelling. If they are one, spell them alike.`;
  });
}

/** `sigma*dWS` may be meant for `sigma*dW*S`, unless the model shows that it names noises after states. */
function lostProducts({ noises, states, parameters, correlations }: Model, sections: Sections): string[] {
  if (sections.noises?.kind === 'list') return [];
  const names = new Set(
    [...states, ...parameters, ...entriesOf(sections.define), { name: 'dt' }].map(({ name }) => name),
  );
  const correlated = new Set(correlations.flatMap((own) => own.noises));
  const suspects = noises.flatMap((name, k) => {
    const [, noise, factor = ''] = /^(W(?:_t|_?\d+)?)(\p{L}.*)$/u.exec(name) ?? [];
    const own = [factor, withoutTime(factor) ?? ''].find((candidate) => names.has(candidate));
    return own && !correlated.has(k)
      ? { k, name, noise, factor: own, index: states.findIndex((one) => one.name === own) }
      : [];
  });
  const labels = suspects.filter(({ k, index }) => states[index]?.diffusion.has(k));
  const isLabel = (suspect: (typeof suspects)[number]): boolean =>
    labels.includes(suspect) &&
    (labels.length > 1 || contains(states[suspect.index].diffusion.get(suspect.k) as Node, state(suspect.index)));
  return suspects
    .filter((suspect) => !isLabel(suspect))
    .map(
      ({ name, noise, factor }) =>
        `d${name} is read as a noise of its own. For d${noise} times ${factor}, write d${noise}*${factor}; if it is meant, list it under "noises".`,
    );
}

/** Whether a node tests that time alone is at an instant. `floor(t) == 1` lasts, and is none. */
function isInstant({ op, args, families }: Node): boolean {
  if (op !== 'eq' || !(families & TIME) || families & ~(TIME | PARAMETER)) return false;
  const rate = derivative(sub(args[0], args[1]), time);
  return (
    rate !== ZERO && !topologicalOrder([rate]).some((node) => node.families & TIME && branchSelectors(node).length)
  );
}

function idleTerms({ states, jumps, functionals }: Model): string[] {
  const parts = [
    ...states.map(({ name, place, drift, diffusion }) => ({
      where: `The equation of ${name}`,
      place,
      graphs: [drift, ...diffusion.values()],
    })),
    ...jumps.map(({ name, place, rate }) => ({ where: `The rate of ${name}`, place, graphs: [rate] })),
    ...functionals.flatMap(({ kind, place, argument }) =>
      kind === 'integral' ? { where: 'An integral', place, graphs: [argument] } : [],
    ),
  ];
  const isTimeless = (node: Node): boolean => !(node.families & TIME);
  const instants = new Set(
    topologicalOrder(
      parts.flatMap(({ graphs }) => graphs),
      isTimeless,
    ).filter(isInstant),
  );
  return (instants.size ? parts : [])
    .filter(({ graphs }) => topologicalOrder(graphs, isTimeless).some((node) => instants.has(node)))
    .map(
      ({ where, place }) =>
        `${where}, in line ${place.line}, tests t with "==". That holds for no length of time, so it can do nothing. ` +
        'To change a state at an instant, add an event, such as "events: {kick: {at: [0.5], set: {X: X + 1}}}".',
    );
}

/** `sections` are the model's own, before its indices are written out. */
export function findLikelyMistakes(model: Model, sections: Sections, seen: NotationFindings, locate: Locate): string[] {
  const doubts = [...seen.warnings.values()].map(({ span, text }) => `In line ${locate(span).line}, ${text}`);
  return [
    doubts,
    unusedParameters(model, sections, seen),
    twinNoises(model),
    lostProducts(model, sections),
    idleTerms(model),
  ].flatMap((all) => [...new Set(all)].slice(0, MOST_OF_A_KIND));
}
