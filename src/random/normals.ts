/** Bits to variates, as in `shaders/normals.wgsl`. The uniforms are the same f32 numbers on both back ends. */

/** In (0, 1], with 31 bits near zero so that normals reach 6.6 standard deviations. */
export function toUniform(word: number): number {
  return Math.fround(Math.fround(word >>> 1) + 0.5) * 2 ** -31;
}

/** Box-Muller: writes two normals to `out` at `at`. The angle covers half a turn, and its last bit picks the half. */
export function toNormals(first: number, second: number, out: Float64Array, at: number): void {
  const radius = Math.sqrt(-2 * Math.log(toUniform(first)));
  const x = ((second >> 8) + 0.5) * (Math.PI * 2 ** -24);
  out[at] = radius * sine(x);
  out[at + 1] = radius * sine(Math.PI / 2 - Math.abs(x)) * (1 - 2 * (second & 1));
}

/** To 4e-16 on [-pi/2, pi/2], and several times as fast as `Math.sin`. */
function sine(x: number): number {
  const s = x * x;
  const q = s * s;
  const low = 0.9999999999999998 - 0.16666666666664992 * s + q * (0.00833333333322024 - 0.00019841269812157953 * s);
  const high =
    2.7557315400374014e-6 - 2.5051823399426213e-8 * s + q * (1.604677436738053e-10 - 7.361516562741633e-13 * s);
  return x * (low + q * q * high);
}
