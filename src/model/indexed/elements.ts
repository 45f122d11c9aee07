/**
 * Helpers for the names of indexed quantities. An *element* is a name with numeric subscripts, such as `X[3]` or
 * `A[1,2]`, and its *family* is the name without them. After indices are expanded, elements are ordinary names.
 */

/** Returns the name of an element, such as `A[1,2]`. */
export const elementName = (family: string, subscripts: readonly number[]): string => `${family}[${subscripts.join()}]`;

/** Returns a name without its subscripts: `X` for both `X[3]` and `X`. */
export const familyOf = (name: string): string => name.split('[', 1)[0];

const subscriptsOf = (name: string): number[] => /\[(.*)\]$/.exec(name)?.[1].split(',').map(Number) ?? [];

/**
 * Returns advice for an unknown name whose family is among the `known` names, such as `X[5]` or `X` where only `X[1]`
 * to `X[4]` exist. `canBeDefined` says whether adding the element under `define` would be a valid fix.
 */
export function adviceOnElements(name: string, known: readonly string[], canBeDefined = true): string | undefined {
  const family = familyOf(name);
  const knownSubscripts = known.filter((other) => familyOf(other) === family).map(subscriptsOf);
  if (!knownSubscripts.length) return undefined;
  const subscriptCount = subscriptsOf(name).length;
  const comparable = knownSubscripts.filter(({ length }) => length === subscriptCount);
  if (comparable.length) {
    const lowest = comparable.reduce((a, b) => a.map((value, k) => Math.min(value, b[k])));
    const highest = comparable.reduce((a, b) => a.map((value, k) => Math.max(value, b[k])));
    const range = `from ${elementName(family, lowest)} to ${elementName(family, highest)}`;
    const isInGap = subscriptsOf(name).every((value, k) => value >= lowest[k] && value <= highest[k]);
    const problem = isInGap
      ? `It falls in a gap between the elements, which run ${range}.`
      : `It is outside the range: the elements run ${range}.`;
    return (
      problem + (canBeDefined ? ' Narrow the range of the index, or give this element a value under "define".' : '')
    );
  }
  const [example] = knownSubscripts;
  if (!example.length) return `${family} has no elements. To multiply, write * and use round parentheses.`;
  return `Name one element of ${family}, as in ${elementName(family, example)}.`;
}

/** The most elements of one family that a message or a report lists in full. */
export const MAX_LISTED_ELEMENTS = 8;

/** Shortens each long run of elements of one family to its first two, `'…'` and its last: `X[1], X[2], …, X[100]`. */
export function abridgeFamilies<T>(items: readonly T[], nameOf: (item: T) => string): (T | '…')[] {
  const families = items.map(nameOf).map((name) => (name.endsWith(']') ? familyOf(name) : undefined));
  const runs: T[][] = [];
  items.forEach((item, i) => {
    if (families[i] && families[i] === families[i - 1]) runs[runs.length - 1].push(item);
    else runs.push([item]);
  });
  return runs.flatMap((run): (T | '…')[] =>
    run.length > MAX_LISTED_ELEMENTS ? [run[0], run[1], '…', run[run.length - 1]] : run,
  );
}

/**
 * Formats names for a sentence. A long list is first grouped by family, so that `V[1], W[1], V[2], …` can be shortened.
 */
export function formatNameList(names: readonly string[]): string {
  const families = [...new Set(names.map(familyOf))];
  const grouped =
    names.length > MAX_LISTED_ELEMENTS
      ? families.flatMap((family) => names.filter((name) => familyOf(name) === family))
      : names;
  return abridgeFamilies(grouped, (name) => name).join(', ');
}
