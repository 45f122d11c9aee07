// A path's random numbers, as in src/noise/brownian-tree.ts. The counters are laid out in src/noise/counters.ts.

alias Noise = array<f32, ${STRIDE}>;

// The increments W and space-time areas H over one node.
struct Node {
  increments: Noise,
  areas: Noise,
}

const AREA_SPREAD = 0.2886751346;

fn sample_index(lane: u32) -> vec2u {
  let low = job.first.x + lane / SAMPLE_SIZE;
  return vec2u(low, job.first.y + u32(low < job.first.x));
}

var<private> keys: RoundKeys;
#if LOOPED
// A node holds the four noises of this call.
var<private> first_call: u32;
#else
const first_call = 0u;
#end

fn counter(path: Path, stream: u32, position: u32, node: u32) -> vec4u {
  return vec4u(path.index.x, path.index.y | stream, position, node);
}

fn draw(path: Path, stream: u32, position: u32, node: u32) -> vec4u {
  return philox_pair(counter(path, stream, position, node), vec4u(), keys)[0];
}

fn four_normals(words: vec4u) -> vec4f {
  return vec4f(to_normals(words.xy), to_normals(words.zw));
}

fn draw_uniform(path: Path, stream: u32, position: f32, needed: f32) -> f32 {
  if needed == 0.0 { return 0.5; }
  return to_uniform(own_bits(path, stream, u32(position), draw(path, stream, u32(position), 0u).x));
}

fn draw_normal(path: Path, stream: u32, position: f32, needed: f32) -> f32 {
  if needed == 0.0 { return 0.0; }
  return own_normal(path, stream, u32(position), to_normals(draw(path, stream, u32(position), 0u).xy).x);
}

// Two standard normals for each noise: those that split `node`, or for node 0 those of the root interval itself.
// One piece of code serves both, so lanes at different depths do not diverge.
fn node_normals(path: Path, root: u32, node: u32) -> Node {
  var normals: Node;
  #if NOISES
  let splits = node != 0u;
  #if SHARES_CALLS
  let position = select(root / ${ROOTS_PER_CALL}u, root, splits);
  let own = counter(path, select(${INCREMENT}u, ${SPLIT}u, splits), position, node);
  let words = philox_pair(own, counter(path, ${AREA}u, position, 0u), keys);
  let a = words[0];
  let b = words[1];
  let upper = !splits & ((root & (${ROOTS_PER_CALL}u / 2u)) != 0u);
  let first = to_normals(select(a.xy, a.zw, upper));
  let second = to_normals(select(select(b.xy, b.zw, upper), a.zw, splits));
  #if ONE_NOISE
  let odd = !splits & ((root & 1u) != 0u);
  normals.increments[0] = select(first.x, first.y, odd);
  normals.areas[0] = select(select(second.x, second.y, odd), first.y, splits);
  #else
  normals = Node(Noise(first.x, first.y), Noise(second.x, second.y));
  #end
  #else
  #repeat call CALLS
  let first = select(${INCREMENT}u, ${SPLIT}u, splits) + ((first_call + $call) << 12u);
  let second = select(${AREA}u, ${SPLIT}u + (${ALL_CALLS}u << 12u), splits) + ((first_call + $call) << 12u);
  let words = philox_pair(counter(path, first, root, node), counter(path, second, root, node), keys);
  let a = four_normals(words[0]);
  let b = four_normals(words[1]);
  #each word 4
  normals.increments[4u * $call + $word] = a[$word];
  normals.areas[4u * $call + $word] = b[$word];
  #end
  #end
  #end
  #end
  return normals;
}

// `spread` is the square root of the length of the node, as the path's own scale.
fn whole_root(normals: Node, spread: f32) -> Node {
  var root: Node;
  #each k NOISES
  root.increments[$k] = spread * normals.increments[$k];
  root.areas[$k] = spread * AREA_SPREAD * normals.areas[$k];
  #end
  return root;
}

// The left (side 1) or right (side -1) half of a node (arXiv 2405.06464).
fn half_of(whole: Node, normals: Node, spread: f32, side: f32) -> Node {
  var part: Node;
  #each k NOISES
  let z$k = 0.25 * spread * normals.increments[$k];
  part.increments[$k] = 0.5 * whole.increments[$k] + side * (1.5 * whole.areas[$k] + z$k);
  part.areas[$k] = 0.25 * whole.areas[$k] - 0.5 * z$k + side * 0.5 * AREA_SPREAD * spread * normals.areas[$k];
  #end
  return part;
}
