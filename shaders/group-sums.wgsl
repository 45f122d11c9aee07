// Partial sums to one total for each row and group, always in the same order.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if id.x >= job.totals || queue.halted != 0u { return; }
  var total = vec4f();
  // Summing in runs of 16 keeps the rounding error near that of a pairwise sum.
  for (var run = 0u; run < job.partials_per_group; run += 16u) {
    let at = id.x * job.partials_per_group + run;
    var sum = vec4f();
    #each i 16
    sum += partials[at + $i];
    #end
    total += sum;
  }
  totals[id.x] = total;
}
