// The noise source for antithetic pairs, as in src/noise/mirrored.ts. The paths in lanes 2i and 2i + 1 form one sample,
// and get the same random numbers from the Philox generator. The second negates every normal, and inverts the bits of
// every uniform u, which turns it into 1 - u. independent.wgsl describes the functions that each noise source defines.

struct Path { sample: vec2u, is_mirror: bool }

fn path_of(lane: u32) -> Path { return Path(sample_index(lane), (lane & 1u) != 0u); }
fn signed_scale(path: Path, scale: f32) -> f32 { return select(scale, -scale, path.is_mirror); }
fn variate_bits(path: Path, stream: u32, position: u32, word: u32) -> u32 {
  return select(word, ~word, path.is_mirror);
}
fn variate_normal(path: Path, stream: u32, position: u32, z: f32) -> f32 { return signed_scale(path, z); }
