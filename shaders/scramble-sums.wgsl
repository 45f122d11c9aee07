// Partial sums to one total for each row and scramble. The lanes of an invocation are all in the same scramble.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  let scramble = id.x % ${SCRAMBLES}u;
  let row = id.x / ${SCRAMBLES}u;
  if row >= job.totals || queue.halted != 0u { return; }
  let groups = job.plane / GROUP;
  var total = vec4f();
  for (var group = row * groups; group < (row + 1u) * groups; group++) {
    var sum = vec4f();
    for (var at = scramble; at < job.partials_per_group; at += ${SCRAMBLES}u) {
      sum += partials[group * job.partials_per_group + at];
    }
    total += sum;
  }
  totals[id.x] = total;
}
