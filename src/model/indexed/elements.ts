/** The names of elements, such as `X[3]` and `A[1,2]`. Once a model is written out, they are names like any other. */

export const elementName = (family: string, subscripts: readonly number[]): string => `${family}[${subscripts.join()}]`;

/** `X` for `X[3]`, and for `X`. */
export const familyOf = (name: string): string => name.split('[', 1)[0];

const subscriptsOf = (name: string): number[] => /\[(.*)\]$/.exec(name)?.[1].split(',').map(Number) ?? [];

/** Why `name` is not among `known`, if that has to do with subscripts. */
export function adviceOnElements(name: string, known: readonly string[], mayBeDefined = true): string | undefined {
  const [family, given] = [familyOf(name), subscriptsOf(name).length];
  const members = known.filter((other) => familyOf(other) === family).map(subscriptsOf);
  if (!members.length) return undefined;
  const alike = members.filter(({ length }) => length === given);
  if (alike.length) {
    const corner = (pick: (a: number, b: number) => number): string =>
      elementName(
        family,
        alike.reduce((a, b) => a.map((value, k) => pick(value, b[k]))),
      );
    return (
      `It is outside the range: the elements run from ${corner(Math.min)} to ${corner(Math.max)}.` +
      (mayBeDefined ? ' Narrow the index, or give this element a value under "define".' : '')
    );
  }
  const [first] = members;
  if (!first.length) return `${family} has no elements. To multiply, write * and round parentheses.`;
  return `Name one element of ${family}, as in ${elementName(family, first)}.`;
}

/** A family with more elements is not listed in full. */
export const MAX_LISTED_ELEMENTS = 8;

/** `items` with "…" in place of all but the first two and the last of each long run of one family. */
export function abridgeFamilies<T>(items: readonly T[], nameOf: (item: T) => string): (T | '…')[] {
  const runs: T[][] = [];
  const families = items.map((item) => (nameOf(item).endsWith(']') ? familyOf(nameOf(item)) : undefined));
  items.forEach((item, i) => {
    if (families[i] && families[i] === families[i - 1]) runs[runs.length - 1].push(item);
    else runs.push([item]);
  });
  return runs.flatMap((run): (T | '…')[] =>
    run.length > MAX_LISTED_ELEMENTS ? [run[0], run[1], '…', run[run.length - 1]] : run,
  );
}

/** Names for a sentence. Elements that take turns, as V[1], W[1], V[2] do, are gathered by family first. */
export function formatNameList(names: readonly string[]): string {
  const families = [...new Set(names.map(familyOf))];
  const gathered =
    names.length > MAX_LISTED_ELEMENTS
      ? families.flatMap((family) => names.filter((name) => familyOf(name) === family))
      : names;
  return abridgeFamilies(gathered, String).join(', ');
}
