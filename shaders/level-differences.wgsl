// A kernel that sums the differences between two or three levels, which are runs of the same paths at different time
// resolutions. Bias estimates and multilevel Monte Carlo use these sums. It reads the values from `levels`, and forms
// the same terms as src/statistics/difference-terms.ts.
//
// An entry is one statistic at one output. Its influence is the function of a path's values whose mean is, to first
// order, that statistic. A lane holds one path, and a sample is one path or an antithetic pair. id.x selects an entry
// and, within it, one of SCRAMBLES interleaved sets of samples, which with Sobol points are their independent
// randomisations. id.y selects a block of lanes. This kernel reuses four uniforms:
//
//   job.rows                the number of levels
//   job.columns             the number of words that each level has in `levels`
//   job.partials_per_group  the number of lanes in a block
//   job.outputs_to_clear    the number of paths that failed

const SCRAMBLES = ${SCRAMBLES}u;

// The influence is (clamp(x, low, high) - a) (y - b), where x and y are two of the path's observed values. Each factor
// is divided by its unit, a power of two near the spread of its values that keeps the f32 sums in range. The second
// factor is optional. Each entry has 12 words in `operands`, which are loaded into the following variables.
//
// The indices at which the values of x and y start within a level.
var<private> value_rows: vec2u;
// The limits low and high.
var<private> x_limits: vec2f;
// The centre a at each of three levels, and then the reciprocal of the unit of x.
var<private> x_standardisation: vec4f;
// The centre b at each of three levels, and then the reciprocal of the unit of y, or 0 if there is no second factor.
var<private> y_standardisation: vec4f;

fn load_operand_floats(at: u32) -> vec4f {
  return bitcast<vec4f>(vec4u(operands[at], operands[at + 1u], operands[at + 2u], operands[at + 3u]));
}

// Returns a word of each level, from coarse to fine. With two levels, the second also stands for the third. Loads take
// nearly all of this kernel's time, so no word is loaded twice.
fn load_levels(at: u32) -> vec3u {
  // Here job.columns is the number of words in a level, and job.rows is the number of levels.
  var words = vec2u(levels[at], levels[at + job.columns]).xyy;
  if job.rows > 2u { words.z = levels[at + 2u * job.columns]; }
  return words;
}

// Returns a lane's influence at each level. Values are stored with their bits inverted, so a word of 0 means "no
// value".
fn influences(lane: u32) -> vec3f {
  var words = load_levels(value_rows.x + lane);
  let x = clamp(bitcast<vec3f>(~words), x_limits.xxx, x_limits.yyy);
  if (y_standardisation.w != 0.0) & (value_rows.y != value_rows.x) { words = load_levels(value_rows.y + lane); }
  let y = (bitcast<vec3f>(~words) - y_standardisation.xyz) * y_standardisation.w;
  return (x - x_standardisation.xyz) * x_standardisation.w * select(vec3f(1.0), y, y_standardisation.w != 0.0);
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if id.x >= job.item_count { return; }
  let formula_at = 12u * (id.x / SCRAMBLES);
  value_rows = vec2u(operands[formula_at], operands[formula_at + 1u]) * job.count;
  x_limits = load_operand_floats(formula_at).zw;
  x_standardisation = load_operand_floats(formula_at + 4u);
  y_standardisation = load_operand_floats(formula_at + 8u);
  // A sample has three terms: its influence at the fine level, f, and the differences d1 = coarse - middle and
  // d2 = middle - fine. With two levels, d2 is 0. These sum (f, d1, d2, f^2) and (d1^2, d1 d2, d2^2, 0).
  var first_sums = vec4f();
  var second_sums = vec4f();
  // Here job.partials_per_group is the number of lanes in a block, and job.count is the number of lanes in all.
  let end = min((id.y + 1u) * job.partials_per_group, job.count);
  for (
    var lane = id.y * job.partials_per_group + id.x % SCRAMBLES * SAMPLE_SIZE;
    lane < end;
    lane += SCRAMBLES * SAMPLE_SIZE
  ) {
    var terms = vec3f();
    var is_included = true;
    #each m SAMPLE_SIZE
    let influence$m = influences(lane + $m);
    terms += vec3f(influence$m.z, influence$m.x - influence$m.y, influence$m.y - influence$m.z);
    // A path that failed at some level has no value in that level's last row, and its whole sample is left out.
    // Here job.outputs_to_clear is the number of failed paths, and the last row starts at job.columns - job.count.
    if job.outputs_to_clear != 0u { is_included &= all(load_levels(job.columns - job.count + lane + $m) != vec3u()); }
    #end
    terms = select(vec3f(), terms, is_included);
    first_sums += vec4f(terms, terms.x * terms.x);
    second_sums += vec4f(terms.yyz * terms.yzz, 0.0);
  }
  totals[2u * (id.y * job.item_count + id.x)] = first_sums;
  totals[2u * (id.y * job.item_count + id.x) + 1u] = second_sums;
}
