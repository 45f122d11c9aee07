// A kernel that computes each path's scrambled Sobol point before the path starts, as src/noise/sobol-points.ts does.
// It turns the coordinates into the words that sobol.wgsl reads during the steps: the bits of some variates, and the
// Brownian increment over each gap between two bridge times, which are the times at which the point fixes the Brownian
// motions. A scramble is one of SCRAMBLES independent randomisations of the points.
//
// One dispatch handles `job.item_count` coordinates. Each has ten vectors in `sobol_table`: eight with its 32
// direction numbers, and two that describe its role.

const SCRAMBLES = ${SCRAMBLES}u;

// Wellons's lowbias32 hash.
fn hash(word: u32) -> u32 {
  let x = (word ^ (word >> 16u)) * 0x7feb352du;
  let y = (x ^ (x >> 15u)) * 0x846ca68bu;
  return y ^ (y >> 16u);
}

// Returns the XOR of those of four direction numbers that the lowest four bits of a Gray code select.
fn xor_directions(gray_code: u32, directions: vec4u) -> u32 {
  let selected = select(vec4u(), directions, (vec4u(gray_code) & vec4u(1u, 2u, 4u, 8u)) != vec4u());
  return selected.x ^ selected.y ^ selected.z ^ selected.w;
}

// Returns one coordinate of a point, with its bits reversed. The coordinate's direction numbers start at `first_row`.
fn sobol_word(point: u32, first_row: u32) -> u32 {
  var word = 0u;
  var row = first_row;
  for (var gray_code = point ^ (point >> 1u); gray_code != 0u; gray_code >>= 4u) {
    word ^= xor_directions(gray_code, sobol_table[row]);
    row++;
  }
  return word;
}

// Applies a nested scramble by hashing (Burley, JCGT 2020, with Vegdahl's multipliers), and restores the bit order.
fn scramble_word(word: u32, salts: vec2u) -> u32 {
  var x = ((word ^ (word * 0x3d20adeau)) + salts.x) * (salts.y | 1u);
  x ^= x * 0x05526c56u;
  return reverseBits(x ^ (x * 0x53a22864u));
}

// Path p has point p / SCRAMBLES under scramble p % SCRAMBLES. An invocation handles `job.rows` consecutive points of
// one scramble. That is at most 16, so their indices differ only in the lowest four bits. id.y selects the parameter
// set. All sets have the same points, but each lane changes its words as it steps.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  // The runs of points are aligned, so the first run may start before lane 0.
  let paths_before_chunk = job.first.x % (SCRAMBLES * job.rows);
  let offset = id.x / SCRAMBLES * SCRAMBLES * job.rows + id.x % SCRAMBLES;
  let path_low = job.first.x - paths_before_chunk + offset;
  let path_high = job.first.y + u32(path_low < offset);
  // A path's index has 40 bits. The lowest 5 select the scramble, the next 31 the point, and the top 4 enter the key.
  let first_point = (path_low / SCRAMBLES) | ((path_high & 15u) << 27u);
  let key = philox(vec4u(path_low % SCRAMBLES, (path_high & 0xf0u) | ${SCRAMBLE_STREAM}u, 0u, 0u), job.seed).xy;
  for (var row = 0u; row < 10u * job.item_count; row += 10u) {
    // x is the dimension. y is the kind: 0 for a variate, 1 for the increment over the whole time span, and 2 for the
    // split of a gap. z is the word to write, and w is the word for the right part of a gap that is split.
    let role = sobol_table[row + 8u];
    // The left part of a gap gets x times the gap's increment, plus y times a standard normal.
    let weights = bitcast<vec2f>(sobol_table[row + 9u].xy);
    let salts = vec2u(hash(key.x ^ (role.x * 0x9e3779b9u)), hash(key.y ^ (role.x * 0x9e3779b9u)));
    let first_word = sobol_word(first_point, row);
    let lowest_directions = sobol_table[row];
    var i = 0u;
    loop {
      let index_in_set = offset + i * SCRAMBLES - paths_before_chunk;
      let path = Path(vec2u(), id.y * job.set_lanes + index_in_set);
      if index_in_set < job.set_paths {
        let bits = scramble_word(first_word ^ xor_directions(i ^ (i >> 1u), lowest_directions), salts);
        let gap_increment = select(0.0, bitcast<f32>(load_sobol_word(path, role.z)), role.y == 2u);
        let left_increment = weights.x * gap_increment + weights.y * normal_quantile(bits);
        store_sobol_word(path, role.z, select(bitcast<u32>(left_increment), bits, role.y == 0u));
        if role.y == 2u { store_sobol_word(path, role.w, bitcast<u32>(gap_increment - left_increment)); }
      }
      continuing { i++; break if i == job.rows; }
    }
  }
}
