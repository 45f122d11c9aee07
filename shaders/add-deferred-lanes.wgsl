// A kernel that completes the partial sums of fast-stepper.wgsl. That kernel sums its paths' observed values as it
// steps them, but defers any lane (path) whose step it cannot take to the adaptive stepper, which only stores the
// lane's values in `values`. Each such lane is added to the partial sum of the invocation that deferred it, in the
// order of the lanes. The result therefore does not depend on the order in which the lanes happened to enter the queue.
// read-samples.wgsl comes before this file, and the generated function `terms_of` comes after it.

// id.x is a deferred lane's column in `values`, and id.y selects an output time and a channel, which is an observable
// or one of its sensitivities.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if id.x >= queue.deferred { return; }
  // Each fast-stepper invocation's deferred lanes have consecutive columns. x is that invocation. y is the number of
  // those columns in the first of them and 0 in the rest, so only the first column's invocation does the work.
  let origin = queue.entries[2u * job.plane_length + id.x];
  if origin.y == 0u { return; }
  select_set(origin.x / job.partials_per_group * GROUP);
  // The columns are not lanes here, and every one of them is in use.
  end_lane = job.columns;
  select_operand(id.y);
  var sum = vec4f();
  for (var column = id.x; column < id.x + origin.y; column++) { sum += terms_of(sample_at(column))[0]; }
  partials[id.y * (job.plane_length / GROUP) * job.partials_per_group + origin.x] += sum;
}
