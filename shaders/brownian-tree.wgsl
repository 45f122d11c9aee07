// Generates a path's random numbers, as src/noise/brownian-tree.ts does on the CPU. Each root interval, which is one
// step of the coarsest time grid, has a binary tree of halves: node 1 is the whole interval, and node n has the halves
// 2n and 2n + 1. The noise of any node can be computed from the seed alone, so none is stored. src/noise/counters.ts
// lays out the Philox counters.

// One number for each noise.
alias NoiseVector = array<f32, ${NORMALS_PER_ROOT}>;

// The Brownian increments W and the space-time areas H over one node. H is the time average over the node of the
// Brownian motion's deviation from the straight line between its ends.
struct NodeNoise {
  increments: NoiseVector,
  areas: NoiseVector,
}

// The standard deviation of H over an interval of length 1, which is sqrt(1/12).
const AREA_DEVIATION = 0.2886751346;

// Returns the low and high words of the index of a lane's sample. A lane holds one path, and a sample is one path or an
// antithetic pair, whose two paths share their random numbers.
fn sample_index(lane: u32) -> vec2u {
  let low = job.first.x + (lane - first_lane) / SAMPLE_SIZE;
  return vec2u(low, job.first.y + u32(low < job.first.x));
}

// Each kernel that draws random numbers sets these first.
var<private> philox_keys: RoundKeys;
#if USES_LOOPS
// A large program, which runs as loops over arrays, handles four noises at a time. These are the noises from 4 *
// first_call on.
var<private> first_call: u32;
#else
const first_call = 0u;
#end

// A stream is one sequence of random numbers within a path, and `position` is the index in it. A stream's identifier
// leaves its low 8 bits free for the high bits of the sample's index.
fn philox_counter(path: Path, stream: u32, position: u32, node: u32) -> vec4u {
  return vec4u(path.sample.x, path.sample.y | stream, position, node);
}

fn draw_words(path: Path, stream: u32, position: u32, node: u32) -> vec4u {
  return philox_pair(philox_counter(path, stream, position, node), vec4u(), philox_keys)[0];
}

fn four_normals(words: vec4u) -> vec4f {
  return vec4f(to_normals(words.xy), to_normals(words.zw));
}

// The generated code calls these two for variates such as the time and size of a jump. If `needed` is 0, they skip the
// work and return a harmless value.
fn draw_uniform(path: Path, stream: u32, position: f32, needed: f32) -> f32 {
  if needed == 0.0 { return 0.5; }
  return to_uniform(variate_bits(path, stream, u32(position), draw_words(path, stream, u32(position), 0u).x));
}

fn draw_normal(path: Path, stream: u32, position: f32, needed: f32) -> f32 {
  if needed == 0.0 { return 0.0; }
  return variate_normal(path, stream, u32(position), to_normals(draw_words(path, stream, u32(position), 0u).xy).x);
}

// Returns two standard normals for each noise: those that split `node` in half, or for node 0 those that give W and H
// of the root interval itself. The same code serves both cases, so that lanes at different depths do not diverge.
fn node_normals(path: Path, root: u32, node: u32) -> NodeNoise {
  var normals: NodeNoise;
  #if NOISES
  let is_split = node != 0u;
  #if ROOTS_SHARE_CALLS
  // With one or two noises, four or two consecutive root intervals share the four normals of one Philox call.
  let position = select(root / ${ROOTS_PER_CALL}u, root, is_split);
  let counter = philox_counter(path, select(${INCREMENT_STREAM}u, ${SPLIT_STREAM}u, is_split), position, node);
  let words = philox_pair(counter, philox_counter(path, ${AREA_STREAM}u, position, 0u), philox_keys);
  let main_words = words[0];
  let area_words = words[1];
  let uses_second_pair = !is_split & ((root & (${ROOTS_PER_CALL}u / 2u)) != 0u);
  let first = to_normals(select(main_words.xy, main_words.zw, uses_second_pair));
  let second = to_normals(select(select(area_words.xy, area_words.zw, uses_second_pair), main_words.zw, is_split));
  #if HAS_ONE_NOISE
  let is_odd_root = !is_split & ((root & 1u) != 0u);
  normals.increments[0] = select(first.x, first.y, is_odd_root);
  normals.areas[0] = select(select(second.x, second.y, is_odd_root), first.y, is_split);
  #else
  normals = NodeNoise(NoiseVector(first.x, first.y), NoiseVector(second.x, second.y));
  #end
  #else
  // Each call serves four noises. Its number goes into the stream from bit 12 upwards.
  #repeat call PHILOX_CALLS
  let first_stream = select(${INCREMENT_STREAM}u, ${SPLIT_STREAM}u, is_split) + ((first_call + $call) << 12u);
  let second_stream =
    select(${AREA_STREAM}u, ${SPLIT_STREAM}u + (${ALL_PHILOX_CALLS}u << 12u), is_split) + ((first_call + $call) << 12u);
  let words = philox_pair(
    philox_counter(path, first_stream, root, node),
    philox_counter(path, second_stream, root, node),
    philox_keys
  );
  let first = four_normals(words[0]);
  let second = four_normals(words[1]);
  #each word 4
  normals.increments[4u * $call + $word] = first[$word];
  normals.areas[4u * $call + $word] = second[$word];
  #end
  #end
  #end
  #end
  return normals;
}

// Returns W and H of a root interval. `scale` is the square root of its length, which `signed_scale` has negated for
// the second path of an antithetic pair.
fn root_noise(normals: NodeNoise, scale: f32) -> NodeNoise {
  var noise: NodeNoise;
  #each k NOISES
  noise.increments[$k] = scale * normals.increments[$k];
  noise.areas[$k] = scale * AREA_DEVIATION * normals.areas[$k];
  #end
  return noise;
}

// Returns W and H of the left half (side = 1) or the right half (side = -1) of a node of length h. `scale` is sqrt(h),
// after `signed_scale`. With z ~ N(0, h/16) and n ~ N(0, h/48), they are W/2 + side (3H/2 + z) and H/4 - z/2 + side n
// (arXiv 2405.06464).
fn half_noise(parent: NodeNoise, normals: NodeNoise, scale: f32, side: f32) -> NodeNoise {
  var child: NodeNoise;
  #each k NOISES
  let z$k = 0.25 * scale * normals.increments[$k];
  child.increments[$k] = 0.5 * parent.increments[$k] + side * (1.5 * parent.areas[$k] + z$k);
  child.areas[$k] = 0.25 * parent.areas[$k] - 0.5 * z$k + side * 0.5 * AREA_DEVIATION * scale * normals.areas[$k];
  #end
  return child;
}
