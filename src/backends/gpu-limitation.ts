/**
 * Defines the GPU limitation, which is any reason not to run a job on the GPU, and the form in which a plan stores it.
 */

/** A reason not to run a job on the GPU, which computes in f32. */
export interface GpuLimitation {
  /**
   * - `unsupported`: the GPU cannot run the job correctly. `--backend auto` takes the CPU, and `--backend gpu` fails.
   * - `imprecise`: the GPU runs the job, with a warning about a few of its outputs.
   * - `slower`: the CPU would finish sooner. This counts only if the user chose no back end, device or adapter.
   */
  readonly kind: 'unsupported' | 'imprecise' | 'slower';
  /** For `imprecise`, the complete warning. For the other kinds, a clause that can follow "because". */
  readonly reason: string;
}

/** Returns a limitation that rules the GPU out. */
export const unsupportedOnGpu = (reason: string): GpuLimitation => ({ kind: 'unsupported', reason });

/** Returns the reason of the first limitation of the given kind, if there is one. */
export function limitationReason(
  limitations: readonly GpuLimitation[],
  kind: GpuLimitation['kind'],
): string | undefined {
  return limitations.find((limitation) => limitation.kind === kind)?.reason;
}

/**
 * The limitations as they appear in the `f32` field of a plan. Checkpoints, shards and queue messages fix these field
 * names, so read and write them only through the functions below.
 */
export interface StoredGpuLimitations {
  /** The reason of the `unsupported` limitation. */
  readonly obstacle?: string;
  /** The reason of the `imprecise` limitation. */
  readonly caveat?: string;
}

/**
 * Converts limitations to their stored form, which keeps only the most severe one. A `slower` limitation is never
 * stored, because it depends on the number of paths, and an ensemble can grow after it is planned.
 */
export function storeGpuLimitations(limitations: readonly GpuLimitation[]): StoredGpuLimitations {
  const unsupported = limitationReason(limitations, 'unsupported');
  return unsupported ? { obstacle: unsupported } : { caveat: limitationReason(limitations, 'imprecise') };
}

/** Returns the limitations that a plan has stored. */
export function gpuLimitationsOf({ f32 }: { readonly f32: StoredGpuLimitations }): GpuLimitation[] {
  const limitations: GpuLimitation[] = [];
  if (f32.obstacle) limitations.push(unsupportedOnGpu(f32.obstacle));
  if (f32.caveat) limitations.push({ kind: 'imprecise', reason: f32.caveat });
  return limitations;
}

/** Returns the reason why the GPU cannot run a plan at all, if there is one. */
export function whyGpuCannotRun(plan: { readonly f32: StoredGpuLimitations }): string | undefined {
  return limitationReason(gpuLimitationsOf(plan), 'unsupported');
}
