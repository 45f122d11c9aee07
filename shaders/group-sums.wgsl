// The second stage of summing a statistic over the lanes, each of which holds one path. Each invocation of this kernel
// adds up the partial sums of one row (a vector of four terms, such as powers of a value) in one group of lanes.
// The order of the additions is fixed, so the result is reproducible. `job.partials_per_group` must be a multiple of
// 16. The host then adds the groups' totals in f64.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if id.x >= job.item_count || queue.halted != 0u { return; }
  var total = vec4f();
  // Summing in runs of 16 keeps the rounding error close to that of a pairwise sum.
  for (var run_start = 0u; run_start < job.partials_per_group; run_start += 16u) {
    let at = id.x * job.partials_per_group + run_start;
    var run_sum = vec4f();
    #each i 16
    run_sum += partials[at + $i];
    #end
    total += run_sum;
  }
  totals[id.x] = total;
}
