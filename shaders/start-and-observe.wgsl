// Observes every lane at the window's first output, after starting it if asked.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  keys = round_keys(job.seed);
  let lane = enter(id.x);
  #if LOOPED
  if lane >= job.count {
    lanes[ROOT * job.plane + lane] = FAILED;
    return;
  }
  #end
  var root = lanes[ROOT * job.plane + lane];
  var y = load_state(lane);
  var fault = 0u;
  if job.restart != 0u {
    #each m SAMPLE_SIZE
    root |= lanes[ROOT * job.plane + (lane ^ $m)];
    #end
    let is_out = lane >= job.count || (job.restart == 2u && root >= FAILED);
    let started = start(path_of(lane));
    root = select(0u, FAILED, is_out);
    y = started.next;
    fault = started.fault;
    store_state(lane, y);
    lanes[ROOT * job.plane + lane] = root;
    lanes[NODE * job.plane + lane] = 1u << job.depth;
    lanes[HALVINGS * job.plane + lane] = 0u;
  }
  if root >= FAILED { return; }
  let observed = observe(y, output_row(0u));
  fault = select(fault, observed.fault, fault == 0u);
  if fault == 0u {
    store_values(0u, lane, observed);
  } else {
    lanes[ROOT * job.plane + lane] = root | FAILED;
    lanes[NOTE * job.plane + lane] = fault;
    atomicAdd(&queue.failed, 1u);
  }
}
