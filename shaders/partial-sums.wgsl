// The first stage of summing a statistic over the lanes, each of which holds one path. Each invocation of this kernel
// turns the values of a few lanes into terms, such as their powers, and writes the sums of these to `partials`.
// group-sums.wgsl is the second stage. read-samples.wgsl comes before this file, and the generated function `terms_of`
// comes after it.

const LANES_PER_INVOCATION = ${LANES_PER_PARTIAL_SUM}u;

// id.x selects the lanes, and id.y selects an output time and an operand, which is the list of observed quantities that
// the statistic combines.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  select_set(lane_of(id.x, 0u, LANES_PER_INVOCATION));
  select_operand(id.y);
  var sums: array<vec4f, ${TERM_ROWS}>;
  var i = 0u;
  loop {
    let lane = lane_of(id.x, i, LANES_PER_INVOCATION);
    let terms = terms_of(sample_at(lane));
    #each r TERM_ROWS
    sums[$r] += terms[$r];
    #end
    continuing { i++; break if i == LANES_PER_INVOCATION || lane >= end_lane; }
  }
  #each r TERM_ROWS
  partials[(id.y * ${TERM_ROWS}u + $r) * (job.plane_length / LANES_PER_INVOCATION) + id.x] = sums[$r];
  #end
}
