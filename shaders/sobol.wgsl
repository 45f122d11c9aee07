// Sobol points on a bridge, as in src/noise/sobol.ts. bridge.wgsl has written each path's words.

// In `lanes`, where points.wgsl keeps them there.
const FIRST_WORD = FIRST_SLOT + ${SLOTS}u;

struct Path { index: vec2u, lane: u32 }

fn path_of(lane: u32) -> Path { return Path(sample_index(lane), lane); }
fn own_scale(path: Path, scale: f32) -> f32 { return scale; }

fn own_bits(path: Path, stream: u32, position: u32, word: u32) -> u32 {
  let own = variates_of(stream);
  if position >= own.y { return word; }
  return own_word(path, own.x + position);
}

fn own_normal(path: Path, stream: u32, position: u32, z: f32) -> f32 {
  if position >= variates_of(stream).y { return z; }
  return normal_quantile(own_bits(path, stream, position, 0u));
}

fn normal_quantile(word: u32) -> f32 {
  let bits = bitcast<i32>(word);
  let tail = (f32(bits ^ (bits >> 31u)) + 0.5) * 0x1p-32f;
  let x = portable_log(3.0 - portable_log(4.0 * tail * (1.0 - tail))) - 2.15;
  return select(-1.0, 1.0, bits < 0) * (1.0 - 2.0 * tail) * quantile_fit(x);
}

#if UNROLLED
// A root's noise on the bridge, and what it leaves of the increments to the next pin.
struct Passed { noise: Node, left: array<f32, ${PINNED} + 1> }

// `passage` has the first word of the root's gap, the share of it to take, and the factor of the root's own increment.
fn pass_root(path: Path, passage: vec4f, free: Node) -> Passed {
  var passed = Passed(free, array<f32, ${PINNED} + 1>());
  #repeat k PINNED
  let left = bitcast<f32>(own_word(path, u32(passage.x) + $k));
  passed.noise.increments[$k] = passage.y * left + passage.z * free.increments[$k];
  passed.left[$k] = left - passed.noise.increments[$k];
  #end
  return passed;
}

fn leave_root(path: Path, passage: vec4f, passed: Passed, leaves: bool) {
  if !leaves | (passage.z == 0.0) { return; }
  #repeat k PINNED
  keep_word(path, u32(passage.x) + $k, bitcast<u32>(passed.left[$k]));
  #end
}
#end
