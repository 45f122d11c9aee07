// A kernel that completes the partial sums of fast-stepper.wgsl. Those lack the lanes that were deferred to the
// adaptive stepper. Each such lane is added to the partial sum of the invocation that deferred it, in the order of the
// lanes. The result therefore does not depend on the order in which the lanes happened to enter the queue.
// read-samples.wgsl comes before this file, and the generated function `terms_of` comes after it.

// id.x is a deferred lane's column in `values`, and id.y selects an output and a channel.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if id.x >= queue.deferred { return; }
  // x is the invocation that deferred the lane. y is its number of deferred lanes in its first column, and 0 in the
  // rest.
  let origin = queue.entries[2u * job.plane_length + id.x];
  if origin.y == 0u { return; }
  select_operand(id.y);
  var sum = vec4f();
  for (var column = id.x; column < id.x + origin.y; column++) { sum += terms_of(sample_at(column))[0]; }
  partials[id.y * (job.plane_length / GROUP) * job.partials_per_group + origin.x] += sum;
}
