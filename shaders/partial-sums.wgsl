// Values to partial sums of their terms.

const TURNS = ${FOLD_TURNS}u;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  choose_operand(id.y);
  var sums: array<vec4f, ${ROWS}>;
  var turn = 0u;
  loop {
    let lane = lane_of(id.x, turn, TURNS);
    let terms = terms_of(sample_at(lane));
    #each r ROWS
    sums[$r] += terms[$r];
    #end
    continuing { turn++; break if turn == TURNS || lane >= job.count; }
  }
  #each r ROWS
  partials[(id.y * ${ROWS}u + $r) * (job.plane / TURNS) + id.x] = sums[$r];
  #end
}
