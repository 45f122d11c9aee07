// Adds the lanes that left the fast stepper to the partial sums of the invocations that they left, in the order of the
// lanes. So where they happened to land in the queue does not show in a sum.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if id.x >= queue.leavers { return; }
  let run = queue.entries[2u * job.plane + id.x];
  if run.y == 0u { return; }
  choose_operand(id.y);
  var sum = vec4f();
  for (var column = id.x; column < id.x + run.y; column++) { sum += terms_of(sample_at(column))[0]; }
  partials[id.y * (job.plane / GROUP) * job.partials_per_group + run.x] += sum;
}
