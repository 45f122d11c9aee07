// The terms of src/statistics/difference-terms.ts, from `levels`. id.x counts entries, and within each the scrambles;
// id.y counts blocks of samples. `job.rows` is the number of levels, `job.columns` the words of each, and
// `job.blanks` the number of paths that failed.

const SETS = ${SCRAMBLES}u;

// An entry's recipe is 12 words of `operands`. The channels have three centres each, and the reciprocal of a unit.
var<private> rows: vec2u;
var<private> window: vec2f;
var<private> x_standard: vec4f;
var<private> y_standard: vec4f;

fn floats_at(at: u32) -> vec4f {
  return bitcast<vec4f>(vec4u(operands[at], operands[at + 1u], operands[at + 2u], operands[at + 3u]));
}

// Fetching is nearly all of this kernel's time, so no word is fetched twice.
fn words_at(at: u32) -> vec3u {
  var words = vec2u(levels[at], levels[at + job.columns]).xyy;
  if job.rows > 2u { words.z = levels[at + 2u * job.columns]; }
  return words;
}

fn influences(lane: u32) -> vec3f {
  var words = words_at(rows.x + lane);
  let x = clamp(bitcast<vec3f>(~words), window.xxx, window.yyy);
  if (y_standard.w != 0.0) & (rows.y != rows.x) { words = words_at(rows.y + lane); }
  let y = (bitcast<vec3f>(~words) - y_standard.xyz) * y_standard.w;
  return (x - x_standard.xyz) * x_standard.w * select(vec3f(1.0), y, y_standard.w != 0.0);
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if id.x >= job.totals { return; }
  let recipe = 12u * (id.x / SETS);
  rows = vec2u(operands[recipe], operands[recipe + 1u]) * job.count;
  window = floats_at(recipe).zw;
  x_standard = floats_at(recipe + 4u);
  y_standard = floats_at(recipe + 8u);
  var linear = vec4f();
  var products = vec4f();
  let end = min((id.y + 1u) * job.partials_per_group, job.count);
  for (var lane = id.y * job.partials_per_group + id.x % SETS * SAMPLE_SIZE; lane < end; lane += SETS * SAMPLE_SIZE) {
    var terms = vec3f();
    var counts = true;
    #each m SAMPLE_SIZE
    let own$m = influences(lane + $m);
    terms += vec3f(own$m.z, own$m.x - own$m.y, own$m.y - own$m.z);
    // A path that failed has no value in the last cell.
    if job.blanks != 0u { counts &= all(words_at(job.columns - job.count + lane + $m) != vec3u()); }
    #end
    terms = select(vec3f(), terms, counts);
    linear += vec4f(terms, terms.x * terms.x);
    products += vec4f(terms.yyz * terms.yzz, 0.0);
  }
  totals[2u * (id.y * job.totals + id.x)] = linear;
  totals[2u * (id.y * job.totals + id.x) + 1u] = products;
}
