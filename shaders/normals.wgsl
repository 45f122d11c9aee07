// Bits to variates, as in src/noise/normals.ts.

fn to_uniform(word: u32) -> f32 {
  return (f32(i32(word >> 1u)) + 0.5) * 0x1p-31f;
}

fn to_normals(words: vec2u) -> vec2f {
  let radius = sqrt(-2.0 * portable_log(to_uniform(words.x)));
  let turn = half_turn((f32(bitcast<i32>(words.y) >> 8u) + 0.5) * (3.141592654 * 0x1p-24f));
  return radius * vec2f(turn.x, bitcast<f32>(bitcast<u32>(turn.y) ^ (words.y << 31u)));
}
