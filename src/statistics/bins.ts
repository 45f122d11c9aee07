/**
 * Bins for standardised values, as in `shaders/histogram.wgsl`: the sign, exponent and leading bits of the f32 number. They are
 * equally fine at every magnitude, are the same on every device, and need no pass over the data beforehand.
 */
const PER_OCTAVE_BITS = 6;
const SMALLEST_EXPONENT = -17;
/** Bins for each sign. The outermost one is open. */
export const BINS_PER_SIGN = 2047;
/** Bin SIDE holds exact zeros alone, since payoffs have an atom there. */
export const BINS = 2 * BINS_PER_SIGN + 1;
export const BIN_SHIFT = 23 - PER_OCTAVE_BITS;
export const BIN_OFFSET = (127 + SMALLEST_EXPONENT) << PER_OCTAVE_BITS;

const float = new Float32Array(1);
const bits = new Int32Array(float.buffer);

export function binOf(value: number): number {
  float[0] = value;
  const size = bits[0] & 0x7fffffff;
  const rank = size ? Math.min(Math.max((size >> BIN_SHIFT) - BIN_OFFSET, 1), BINS_PER_SIGN) : 0;
  return value < 0 ? BINS_PER_SIGN - rank : BINS_PER_SIGN + rank;
}

function innerEdge(rank: number): number {
  if (rank <= 1 || rank > BINS_PER_SIGN) return rank <= 1 ? 0 : Infinity;
  bits[0] = (rank + BIN_OFFSET) << BIN_SHIFT;
  return float[0];
}

export function binEdges(bin: number): [low: number, high: number] {
  const rank = Math.abs(bin - BINS_PER_SIGN);
  const [inner, outer] = [innerEdge(rank), innerEdge(rank + 1)];
  return bin < BINS_PER_SIGN ? [-outer, -inner] : [inner, outer];
}

/** Wide bins, of which one row holds a set for each scramble: eight to an octave, from a sixteenth of the unit to 16. */
export const WIDE_SHIFT = 3;
export const WIDE_OFFSET = 13 << PER_OCTAVE_BITS;
export const WIDE_BINS_PER_SIGN = 63;

export function wideBinOf(bin: number): number {
  const rank = Math.min(Math.max((Math.abs(bin - BINS_PER_SIGN) - WIDE_OFFSET) >> WIDE_SHIFT, 1), WIDE_BINS_PER_SIGN);
  return WIDE_BINS_PER_SIGN + Math.sign(bin - BINS_PER_SIGN) * rank;
}
