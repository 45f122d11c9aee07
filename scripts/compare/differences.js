// Finds where two records of the same case differ. Numbers must be equal to the last bit.
import { normaliseWgsl } from './wgsl.js';

/** These fields differ between any two runs or versions. */
const IGNORED_FIELDS = new Set(['seconds', 'timings', 'version', 'checksum']);

/** These fields hold sentences. They must be present in both records, but their wording may differ. */
const PROSE_FIELDS = new Set([
  'warnings',
  'message',
  'reason',
  'methodReason',
  'strategy',
  'skipped',
  'obstacle',
  'caveat',
]);

/**
 * @typedef {object} Difference
 * @property {'plan' | 'result' | 'kernels' | 'wording'} kind
 * @property {string} place
 * @property {unknown} base
 * @property {unknown} head
 */

const isObject = (value) => typeof value === 'object' && value !== null;

/**
 * Yields each leaf at which two JSON values differ.
 * @param {unknown} base
 * @param {unknown} head
 * @param {string[]} keys The keys that lead to these values. The first is `plan` or `result`.
 * @returns {Generator<Difference>}
 */
function* valueDifferences(base, head, keys) {
  if (isObject(base) && isObject(head)) {
    for (const key of new Set([...Object.keys(base), ...Object.keys(head)]))
      if (!IGNORED_FIELDS.has(key)) yield* valueDifferences(base[key], head[key], [...keys, key]);
  } else if (base !== head) {
    const areSentences = typeof base === 'string' && typeof head === 'string';
    const kind = areSentences && keys.some((key) => PROSE_FIELDS.has(key)) ? 'wording' : keys[0];
    yield { kind, place: keys.join('.'), base, head };
  }
}

/**
 * Yields the first differing statement of each kernel. Kernels are paired in the order in which they were compiled.
 * @param {string[]} base
 * @param {string[]} head
 * @returns {Generator<Difference>}
 */
function* kernelDifferences(base, head) {
  if (base.length !== head.length) {
    yield { kind: 'kernels', place: 'the number of kernels', base: base.length, head: head.length };
    return;
  }
  for (const k of base.keys()) {
    const [baseLines, headLines] = [base[k], head[k]].map((source) => [...normaliseWgsl(source).split('\n'), '']);
    const line = baseLines.findIndex((statement, i) => statement !== headLines[i]);
    if (line >= 0)
      yield { kind: 'kernels', place: `kernel ${k}, statement ${line}`, base: baseLines[line], head: headLines[line] };
  }
}

/**
 * @param {{ plan?: unknown, result?: unknown, kernels?: string[] }} base
 * @param {{ plan?: unknown, result?: unknown, kernels?: string[] }} head
 * @returns {Difference[]}
 */
export function differencesBetween(base, head) {
  return [
    ...valueDifferences(base.plan, head.plan, ['plan']),
    ...valueDifferences(base.result, head.result, ['result']),
    ...kernelDifferences(base.kernels ?? [], head.kernels ?? []),
  ];
}
