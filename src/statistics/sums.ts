/** All that a set of paths adds to a result. Sums of one plan merge, in any grouping. */
import type { Failure, Job } from '../compile/job.js';
import { type Reduction, termLayout } from './reduction.js';

/** Sums in f32 never cross a multiple of this many paths, so an ensemble may be cut at any such multiple. */
export const GROUP = 4096;

/** Terms are of (value - shift) / unit, so that f32 neither cancels nor overflows. Both are f32 numbers, by cell. */
export interface Standardisation {
  readonly shifts: readonly number[];
  /** Powers of two. */
  readonly units: readonly number[];
}

/** Where paths were run, and what there is to say about that. */
export interface Origin {
  readonly backend: 'gpu' | 'cpu';
  readonly precision: 'f32' | 'f64';
  readonly device: { readonly name: string; readonly software: boolean };
  readonly warnings: readonly string[];
}

export interface Sums {
  /** Those that count, those that were left out, and the first of those. */
  paths: number;
  failed: number;
  failure?: Failure;
  /** The planned steps that stopped paths did not take. */
  skipped?: number;
  /** In all; and on the cheapest and the dearest path, less the steps that it skipped. */
  halvings: number;
  fewestHalvings: number;
  mostHalvings: number;
  /** By the key of a reduction: for each output and operand, its rows. */
  readonly terms: Record<string, Float64Array>;
  /** Of differences between levels: what their terms are taken about. The first paths set it for all later ones. */
  anchors?: number[][];
  /** The CPU check's lanes and worst gap; by inspected output and channel, the sums of the gaps and their squares. */
  readonly findings: { paths: number; worst: number; readonly gaps: number[] };
  readonly origins: Origin[];
}

/** With `job`, there is room for the terms of `reductions`. */
export function emptySums(job?: Job, reductions: readonly Reduction[] = []): Sums {
  const layout = job ? termLayout(job, reductions) : [];
  return {
    ...{ paths: 0, failed: 0, halvings: 0, fewestHalvings: Infinity, mostHalvings: 0 },
    terms: Object.fromEntries(layout.map(({ key, size }) => [key, new Float64Array(size)])),
    findings: { paths: 0, worst: 0, gaps: [] },
    origins: [],
  };
}

export const pathsIn = (sums?: Sums): number => (sums ? sums.paths + sums.failed : 0);

/** Counts one path for each of `halvings`. */
export function countPaths(sums: Sums, halvings: ArrayLike<number>, skipped: ArrayLike<number> = []): Sums {
  for (let i = 0; i < halvings.length; i++) {
    const [own, spared] = [halvings[i], i < skipped.length ? skipped[i] : 0];
    sums.paths++;
    sums.halvings += own;
    if (spared) sums.skipped = (sums.skipped ?? 0) + spared;
    sums.fewestHalvings = Math.min(sums.fewestHalvings, own - spared);
    sums.mostHalvings = Math.max(sums.paths > 1 ? sums.mostHalvings : -Infinity, own - spared);
  }
  return sums;
}

export function addOrigins({ origins }: Sums, others: readonly Origin[]): void {
  const keyOf = ({ backend, device, warnings }: Origin): string => JSON.stringify([backend, device.name, warnings]);
  for (const other of others) if (!origins.map(keyOf).includes(keyOf(other))) origins.push(structuredClone(other));
}

export function addSums(total: Sums, part: Sums): Sums {
  const most = Math.max(...[total, part].flatMap(({ paths, mostHalvings }) => (paths ? mostHalvings : [])));
  total.paths += part.paths;
  if (part.skipped) total.skipped = (total.skipped ?? 0) + part.skipped;
  total.failed += part.failed;
  if (part.failure && !(total.failure && total.failure.path < part.failure.path)) total.failure = part.failure;
  total.halvings += part.halvings;
  total.fewestHalvings = Math.min(total.fewestHalvings, part.fewestHalvings);
  total.mostHalvings = total.paths ? most : 0;
  for (const [key, terms] of Object.entries(part.terms)) {
    const into = (total.terms[key] ??= new Float64Array(terms.length));
    for (let i = 0; i < terms.length; i++) into[i] += terms[i];
  }
  total.anchors ??= part.anchors;
  const { findings } = total;
  findings.paths += part.findings.paths;
  findings.worst = Math.max(findings.worst, part.findings.worst);
  for (const [i, gap] of part.findings.gaps.entries()) findings.gaps[i] = (findings.gaps[i] ?? 0) + (gap ?? 0);
  addOrigins(total, part.origins);
  return total;
}

/** Sums in which any f32 device had a part have that precision, and count as its back end's. */
export function combinedOrigin({ origins }: Sums): Origin {
  const names = [...new Set(origins.map(({ device }) => device.name))].sort();
  return {
    ...(origins.find(({ precision }) => precision === 'f32') ?? origins[0]),
    device: { name: names.join(' + '), software: origins.every(({ device }) => device.software) },
    warnings: origins.flatMap(({ warnings }) => warnings),
  };
}
