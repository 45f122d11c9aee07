/**
 * The histogram bins that quantiles are estimated from. Values are first standardised, as (value - shift) / unit. A
 * value's bin is then given by the sign, the exponent and the leading mantissa bits of its f32 representation. The bins
 * therefore have the same relative width at every magnitude, are the same on every device, and need no preliminary pass
 * over the data. `shaders/histogram.wgsl` computes the same bins on the GPU.
 *
 * Bins are numbered from the most negative to the most positive. A bin's rank is its distance from the middle bin.
 */

/** The number of mantissa bits that select a bin, which gives 64 bins for each octave (factor of two). */
const PER_OCTAVE_BITS = 6;
/** Magnitudes below about 2^-17 all have rank 1. */
const SMALLEST_EXPONENT = -17;
const F32_MANTISSA_BITS = 23;
const F32_EXPONENT_BIAS = 127;

/** The number of bins on each side of zero. The outermost one starts near 2^15 and is unbounded. */
export const BINS_PER_SIGN = 2047;
/** The total number of bins. The middle one holds only exact zeros, because many payoffs have a point mass there. */
export const BINS = 2 * BINS_PER_SIGN + 1;
/** The rank of a magnitude with the f32 bits b is (b >> BIN_SHIFT) - BIN_OFFSET, clamped to the valid ranks. */
export const BIN_SHIFT = F32_MANTISSA_BITS - PER_OCTAVE_BITS;
export const BIN_OFFSET = (F32_EXPONENT_BIAS + SMALLEST_EXPONENT) << PER_OCTAVE_BITS;

/** Two views of the same four bytes, for converting between an f32 number and its bits. */
const asFloat = new Float32Array(1);
const asBits = new Int32Array(asFloat.buffer);

/** Returns the bin that contains a standardised value. */
export function binOf(value: number): number {
  asFloat[0] = value;
  const magnitude = asBits[0] & 0x7fffffff;
  const rank = magnitude ? Math.min(Math.max((magnitude >> BIN_SHIFT) - BIN_OFFSET, 1), BINS_PER_SIGN) : 0;
  return value < 0 ? BINS_PER_SIGN - rank : BINS_PER_SIGN + rank;
}

/** Returns the magnitude at which the bins of a given rank begin. */
function innerEdge(rank: number): number {
  if (rank <= 1) return 0;
  if (rank > BINS_PER_SIGN) return Infinity;
  asBits[0] = (rank + BIN_OFFSET) << BIN_SHIFT;
  return asFloat[0];
}

/** Returns the interval that a bin covers. The outer edge of the first and of the last bin is infinite. */
export function binEdges(bin: number): [low: number, high: number] {
  const rank = Math.abs(bin - BINS_PER_SIGN);
  const inner = innerEdge(rank);
  const outer = innerEdge(rank + 1);
  return bin < BINS_PER_SIGN ? [-outer, -inner] : [inner, outer];
}

/** The low and high edge of each bin. The two unbounded bins are taken to end at twice their inner edge. */
export const FINITE_EDGES = Array.from({ length: BINS }, (_, bin) => {
  const [low, high] = binEdges(bin);
  return [Number.isFinite(low) ? low : 2 * high, Number.isFinite(high) ? high : 2 * low];
});

/**
 * With Sobol points, the error of a quantile needs a histogram for each scramble (independent randomisation of the
 * points). Those histograms use wide bins, so that all 32 of them fit in one row of `BINS` counts. A wide bin joins
 * 2^WIDE_SHIFT ordinary bins, which gives eight for each octave, from a magnitude of 1/16 to one of 16.
 */
export const WIDE_SHIFT = 3;
/** The ordinary rank of the magnitude 1/16, which is 13 octaves above 2^-17. */
export const WIDE_OFFSET = 13 << PER_OCTAVE_BITS;
export const WIDE_BINS_PER_SIGN = 63;

/** Returns the wide bin that contains an ordinary bin. */
export function wideBinOf(bin: number): number {
  const rank = Math.abs(bin - BINS_PER_SIGN);
  const wideRank = Math.min(Math.max((rank - WIDE_OFFSET) >> WIDE_SHIFT, 1), WIDE_BINS_PER_SIGN);
  return WIDE_BINS_PER_SIGN + Math.sign(bin - BINS_PER_SIGN) * wideRank;
}
