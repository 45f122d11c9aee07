/**
 * Converts random 32-bit words to uniform and normal variates, as `shaders/normals.wgsl` does on the GPU. Uniforms are
 * rounded to f32, so that the CPU and the GPU get exactly the same ones.
 */

/**
 * Returns a uniform variate in (0, 1]. It has a resolution of 31 bits near zero, so normals reach 6.6 standard
 * deviations.
 */
export function toUniform(word: number): number {
  return Math.fround(Math.fround(word >>> 1) + 0.5) * 2 ** -31;
}

/** Writes two independent standard normals to `out[offset]` and `out[offset + 1]`, by the Box-Muller transform. */
export function toNormals(radiusWord: number, angleWord: number, out: Float64Array, offset: number): void {
  const radius = Math.sqrt(-2 * Math.log(toUniform(radiusWord)));
  // The top 24 bits give an angle in (-pi/2, pi/2). The lowest bit chooses the half of the circle, through the cosine's
  // sign.
  const angle = ((angleWord >> 8) + 0.5) * (Math.PI * 2 ** -24);
  out[offset] = radius * Math.sin(angle);
  out[offset + 1] = radius * Math.cos(angle) * (1 - 2 * (angleWord & 1));
}
