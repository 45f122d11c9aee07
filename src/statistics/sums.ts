/**
 * The sums and counts that a set of paths contributes to a result. Sums from the same plan can be added in any
 * grouping, which is how chunks, threads, shards and checkpoints combine. The fields are stored under these names.
 */
import type { Failure, Job } from '../compile/job.js';
import { termLayout, type SumsDescription } from './reduction.js';
import { isTallyKey, mergeTallies } from './tallies.js';

/**
 * The number of paths in a group. A GPU sums in f32 only within a group, and the host adds the groups in f64. An
 * ensemble may therefore be cut at any multiple of this number without changing the f32 sums.
 */
export const GROUP = 4096;

/**
 * Terms are computed from the standardised value (value - shift) / unit, so that f32 sums neither cancel nor overflow.
 * There is one shift and one unit for each cell (an observable or a sensitivity at one output time), and both are exact
 * in f32.
 */
export interface Standardisation {
  readonly shifts: readonly number[];
  /** Each unit is a power of two. */
  readonly units: readonly number[];
}

/** The back end and device that ran some paths, with any warnings about that choice. */
export interface Origin {
  readonly backend: 'gpu' | 'cpu';
  readonly precision: 'f32' | 'f64';
  /** `software` is true for an adapter that emulates a GPU on the CPU. */
  readonly device: { readonly name: string; readonly software: boolean };
  readonly warnings: readonly string[];
}

/** The sums and counts of a set of paths. */
export interface Sums {
  /** The number of paths that are included in `terms`. */
  paths: number;
  /** The number of paths that failed and were left out. */
  failed: number;
  /** The failure of the failed path with the lowest index. */
  failure?: Failure;
  /** The number of planned steps that were not taken because an event had stopped the path. */
  skipped?: number;
  /** The number of times that a step was halved, over all paths. */
  halvings: number;
  /** The minimum over the paths of a path's halvings minus its skipped steps. */
  fewestHalvings: number;
  /** The maximum over the paths of a path's halvings minus its skipped steps. */
  mostHalvings: number;
  /**
   * The sums of each reduction (the terms of one statistic; see `reduction.ts`), under its key. They are ordered by
   * output, then by operand, then by row. Histograms come with two more arrays, which `tallies.ts` describes.
   */
  readonly terms: Record<string, Float64Array>;
  /**
   * The centres, units and windows that the terms of differences between levels are computed with. The first paths of a
   * coupling, which runs the same paths at several step sizes (levels), set them for all its later paths. See
   * `influence-values.ts`.
   */
  anchors?: number[][];
  /**
   * The findings of the CPU check, which replays some of a GPU's paths in f64: the number of paths that it replayed,
   * and the worst gap between a path and its replay. `gaps` holds the sum of the gaps and the sum of their squares, for
   * each inspected output and channel.
   */
  readonly findings: { paths: number; worst: number; readonly gaps: number[] };
  /** The distinct devices that ran the paths. */
  readonly origins: Origin[];
}

/** Returns the sums of no paths. If it is given a job and its statistics, it allocates their zeroed arrays. */
export function emptySums(job?: Job, statistics?: SumsDescription): Sums {
  const layout = job && statistics ? termLayout(job, statistics) : [];
  return {
    paths: 0,
    failed: 0,
    halvings: 0,
    fewestHalvings: Infinity,
    mostHalvings: 0,
    terms: Object.fromEntries(layout.map(({ key, size }) => [key, new Float64Array(size)])),
    findings: { paths: 0, worst: 0, gaps: [] },
    origins: [],
  };
}

/** Returns the number of paths that were run for `sums`, including those that failed. */
export const pathsIn = (sums?: Sums): number => (sums ? sums.paths + sums.failed : 0);

/** Adds paths to the counts of `sums` and returns it. `halvings` and `skipped` have one entry for each path. */
export function countPaths(sums: Sums, halvings: ArrayLike<number>, skipped: ArrayLike<number> = []): Sums {
  for (let i = 0; i < halvings.length; i++) {
    const skippedSteps = i < skipped.length ? skipped[i] : 0;
    const extraSteps = halvings[i] - skippedSteps;
    sums.paths++;
    sums.halvings += halvings[i];
    if (skippedSteps) sums.skipped = (sums.skipped ?? 0) + skippedSteps;
    sums.fewestHalvings = Math.min(sums.fewestHalvings, extraSteps);
    sums.mostHalvings = Math.max(sums.paths > 1 ? sums.mostHalvings : -Infinity, extraSteps);
  }
  return sums;
}

/** Appends to the origins of the sums each of `added` that is not among them yet. */
export function addOrigins({ origins }: Sums, added: readonly Origin[]): void {
  const keyOf = ({ backend, device, warnings }: Origin): string => JSON.stringify([backend, device.name, warnings]);
  for (const origin of added) if (!origins.map(keyOf).includes(keyOf(origin))) origins.push(structuredClone(origin));
}

/** Adds `part` to `total` in place, and returns `total`. */
export function addSums(total: Sums, part: Sums): Sums {
  // Sums without paths have a placeholder of 0 for the maximum, which must not hide a negative one.
  const mostHalvings = Math.max(...[total, part].filter(({ paths }) => paths).map((sums) => sums.mostHalvings));
  total.paths += part.paths;
  if (part.skipped) total.skipped = (total.skipped ?? 0) + part.skipped;
  total.failed += part.failed;
  if (part.failure && (!total.failure || part.failure.path <= total.failure.path)) total.failure = part.failure;
  total.halvings += part.halvings;
  total.fewestHalvings = Math.min(total.fewestHalvings, part.fewestHalvings);
  total.mostHalvings = total.paths ? mostHalvings : 0;

  for (const [key, terms] of Object.entries(part.terms)) {
    total.terms[key] ??= new Float64Array(terms.length);
    const target = total.terms[key];
    if (isTallyKey(key)) mergeTallies(key, target, terms);
    else for (let i = 0; i < terms.length; i++) target[i] += terms[i];
  }
  total.anchors ??= part.anchors;

  const { findings } = total;
  findings.paths += part.findings.paths;
  findings.worst = Math.max(findings.worst, part.findings.worst);
  for (const [i, gap] of part.findings.gaps.entries()) findings.gaps[i] = (findings.gaps[i] ?? 0) + (gap ?? 0);
  addOrigins(total, part.origins);
  return total;
}

/**
 * Returns one origin that describes all the devices that contributed to the sums. If any of them worked in f32, the
 * combined origin has that device's precision and back end.
 */
export function combinedOrigin({ origins }: Sums): Origin {
  const names = [...new Set(origins.map(({ device }) => device.name))].sort();
  return {
    ...(origins.find(({ precision }) => precision === 'f32') ?? origins[0]),
    device: { name: names.join(' + '), software: origins.every(({ device }) => device.software) },
    warnings: origins.flatMap(({ warnings }) => warnings),
  };
}
