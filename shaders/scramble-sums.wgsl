// A kernel that adds up the partial sums separately for each scramble, which is an independent randomisation of the
// Sobol points. The scatter between the scrambles gives the standard error. Each invocation writes the total of one row
// (a vector of four terms) for one scramble, over all groups of paths. This works because consecutive paths cycle
// through the scrambles, and all paths that contribute to one partial sum belong to the same scramble.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  let scramble = id.x % ${SCRAMBLES}u;
  let row = id.x / ${SCRAMBLES}u;
  if row >= job.item_count || queue.halted != 0u { return; }
  let group_count = job.plane_length / GROUP;
  var total = vec4f();
  for (var group = row * group_count; group < (row + 1u) * group_count; group++) {
    var group_sum = vec4f();
    for (var i = scramble; i < job.partials_per_group; i += ${SCRAMBLES}u) {
      group_sum += partials[group * job.partials_per_group + i];
    }
    total += group_sum;
  }
  totals[id.x] = total;
}
