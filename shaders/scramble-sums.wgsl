// A kernel that adds up the partial sums separately for each scramble, which is an independent randomisation of the
// Sobol points. The scatter between the scrambles gives the standard error. Each invocation writes the total of one row
// (a vector of four terms) for one scramble, over all groups of paths. This works because consecutive paths cycle
// through the scrambles, and all paths that contribute to one partial sum belong to the same scramble. id.y
// selects the parameter set.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  let scramble = id.x % ${SCRAMBLES}u;
  let row = id.x / ${SCRAMBLES}u;
  if row >= job.item_count || queue.halted != 0u { return; }
  let groups_per_set = job.set_lanes / GROUP;
  let first_group = row * (job.plane_length / GROUP) + id.y * groups_per_set;
  var total = vec4f();
  for (var group = first_group; group < first_group + groups_per_set; group++) {
    var group_sum = vec4f();
    for (var i = scramble; i < job.partials_per_group; i += ${SCRAMBLES}u) {
      group_sum += partials[group * job.partials_per_group + i];
    }
    total += group_sum;
  }
  totals[id.y * job.item_count * ${SCRAMBLES}u + id.x] = total;
}
