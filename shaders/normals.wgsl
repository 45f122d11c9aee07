// Turns random 32-bit words into uniform and normal variates, as src/noise/normals.ts does on the CPU.

// Returns a uniform variate in (0, 1]. It has 31 bits of resolution near zero.
fn to_uniform(word: u32) -> f32 {
  return (f32(i32(word >> 1u)) + 0.5) * 0x1p-31f;
}

// Returns two independent standard normals, by the Box-Muller transform. The upper 24 bits of the second word give an
// angle between -pi/2 and pi/2, and its lowest bit gives the sign of the cosine, which completes the circle.
fn to_normals(words: vec2u) -> vec2f {
  let radius = sqrt(-2.0 * portable_log(to_uniform(words.x)));
  let direction = reduced_sin_cos((f32(bitcast<i32>(words.y) >> 8u) + 0.5) * (3.141592654 * 0x1p-24f));
  return radius * vec2f(direction.x, bitcast<f32>(bitcast<u32>(direction.y) ^ (words.y << 31u)));
}
