// Writes each path's words from `job.totals` coordinates of its point, as in src/noise/sobol-points.ts. For each of
// them the table has eight rows of direction numbers and two that say what it stands for.

const SCRAMBLES = ${SCRAMBLES}u;

fn mixed(word: u32) -> u32 {
  let x = (word ^ (word >> 16u)) * 0x7feb352du;
  let y = (x ^ (x >> 15u)) * 0x846ca68bu;
  return y ^ (y >> 16u);
}

// What four bits of a Gray code add to a word.
fn digits(gray: u32, numbers: vec4u) -> u32 {
  let words = select(vec4u(), numbers, (vec4u(gray) & vec4u(1u, 2u, 4u, 8u)) != vec4u());
  return words.x ^ words.y ^ words.z ^ words.w;
}

fn sobol_word(point: u32, row: u32) -> u32 {
  var word = 0u;
  var at = row;
  for (var gray = point ^ (point >> 1u); gray != 0u; gray >>= 4u) {
    word ^= digits(gray, directions[at]);
    at++;
  }
  return word;
}

fn scrambled(word: u32, salts: vec2u) -> u32 {
  var x = ((word ^ (word * 0x3d20adeau)) + salts.x) * (salts.y | 1u);
  x ^= x * 0x05526c56u;
  return reverseBits(x ^ (x * 0x53a22864u));
}

// An invocation takes `job.rows` neighbouring points of one scramble, at most 16, which differ in the lowest bits alone.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  let skipped = job.first.x % (SCRAMBLES * job.rows);
  let offset = id.x / SCRAMBLES * SCRAMBLES * job.rows + id.x % SCRAMBLES;
  let low = job.first.x - skipped + offset;
  let high = job.first.y + u32(low < offset);
  let point = (low / SCRAMBLES) | ((high & 15u) << 27u);
  let key = philox(vec4u(low % SCRAMBLES, (high & 0xf0u) | ${SCRAMBLE}u, 0u, 0u), job.seed).xy;
  for (var row = 0u; row < 10u * job.totals; row += 10u) {
    // Its dimension, its kind (a variate, the end or a pin) and its two words; then its share and spread.
    let role = directions[row + 8u];
    let sizes = bitcast<vec2f>(directions[row + 9u].xy);
    let salts = vec2u(mixed(key.x ^ (role.x * 0x9e3779b9u)), mixed(key.y ^ (role.x * 0x9e3779b9u)));
    let first = sobol_word(point, row);
    let lowest = directions[row];
    var turn = 0u;
    loop {
      let path = Path(vec2u(), offset + turn * SCRAMBLES - skipped);
      if path.lane < job.count {
        let bits = scrambled(first ^ digits(turn ^ (turn >> 1u), lowest), salts);
        let whole = select(0.0, bitcast<f32>(own_word(path, role.z)), role.y == 2u);
        let left = sizes.x * whole + sizes.y * normal_quantile(bits);
        keep_word(path, role.z, select(bitcast<u32>(left), bits, role.y == 0u));
        if role.y == 2u { keep_word(path, role.w, bitcast<u32>(whole - left)); }
      }
      continuing { turn++; break if turn == job.rows; }
    }
  }
}
