/**
 * Divides a family of parameter sets, which have the same size and times, by their compiled programs.
 *
 * Compiling a set takes as long as running thousands of paths, so only a few are compiled: the corners, and one set for
 * each kind of special value (see `signature.ts`). If those agree, all the sets share their program. Otherwise the sets
 * are divided, first by their special values and then in halves, and each part is treated in the same way.
 */
import type { Instance } from '../model/definition.js';
import type { ParameterSpace } from './space.js';
import type { Family, SetModels } from './survey.js';
import type { Templates } from './templates.js';

/** With no more sets than this, compiling them all costs about as much as compiling their corners. */
const MAX_SETS_TO_COMPILE = 4;

/** The sets of a family, by their programs. */
export interface Partition {
  /** The indices of the sets that use each template's program, in increasing order. */
  readonly setsByTemplate: ReadonlyMap<Instance, readonly number[]>;
  /** The template of each signature for which all the sets have the same one. */
  readonly templateBySignature: ReadonlyMap<string, Instance>;
}

/** Returns the partition of a family. */
export function partitionFamily(
  models: SetModels,
  space: ParameterSpace,
  { sets: allSets, bySignature }: Family,
  templates: Templates,
): Partition {
  const compiled = new Map<number, Instance>();
  const templateAt = (set: number): Instance => {
    if (!compiled.has(set)) compiled.set(set, templates.templateOf(models.instanceAt(set)));
    return compiled.get(set) as Instance;
  };
  const sharedTemplate = (sets: readonly number[]): Instance | undefined =>
    sets.every((set) => templateAt(set) === templateAt(sets[0])) ? templateAt(sets[0]) : undefined;
  const setsToCompile = (sets: readonly number[]): readonly number[] =>
    sets.length <= MAX_SETS_TO_COMPILE ? sets : space.extremes(sets);

  const parts = new Map<Instance, (readonly number[])[]>();
  const assign = (template: Instance, sets: readonly number[]): void => {
    if (!parts.has(template)) parts.set(template, []);
    parts.get(template)?.push(sets);
  };
  /** Assigns sets of one signature, and returns their template if they all have the same. */
  const assignByHalves = (sets: readonly number[]): Instance | undefined => {
    const template = sharedTemplate(setsToCompile(sets));
    if (template) assign(template, sets);
    else for (const half of space.bisect(sets)) assignByHalves(half);
    return template;
  };

  const corners = setsToCompile(allSets);
  const representatives = [...bySignature.values()].map((sets) => corners.find((set) => sets.includes(set)) ?? sets[0]);
  const templateOfAll = sharedTemplate([...corners, ...representatives]);
  if (templateOfAll) assign(templateOfAll, allSets);
  const templateBySignature = new Map<string, Instance>();
  for (const [signature, sets] of bySignature) {
    const template = templateOfAll ?? assignByHalves(sets);
    if (template) templateBySignature.set(signature, template);
  }
  const setsByTemplate = new Map([...parts].map(([template, lists]) => [template, lists.flat().sort((a, b) => a - b)]));
  return { setsByTemplate, templateBySignature };
}
