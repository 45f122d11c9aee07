// A kernel that observes every lane at the window's first output, and stores the results in `values`. If
// `job.start_mode` is not 0, it first gives each lane its initial state. It runs at the start of a chunk of paths, and
// also at each output if the stepper does not observe the lanes itself. `start` and `observe` are generated.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  philox_keys = round_keys(job.seed);
  let lane = begin_invocation(id.x);
  #if USES_LOOPS
  if lane >= job.count {
    lanes[ROOT_PLANE * job.plane_length + lane] = FAILED;
    return;
  }
  #end
  var root = lanes[ROOT_PLANE * job.plane_length + lane];
  var y = load_state(lane);
  var fault = 0u;
  if job.start_mode != 0u {
    // Collect the FAILED bits that the previous run left in all paths of this lane's sample.
    #each m SAMPLE_SIZE
    root |= lanes[ROOT_PLANE * job.plane_length + (lane ^ $m)];
    #end
    // Unused and excluded lanes are marked as failed, so that the steppers skip them, but they are not counted.
    let is_excluded = lane >= job.count || (job.start_mode == 2u && root >= FAILED);
    let initial = start(path_of(lane));
    root = select(0u, FAILED, is_excluded);
    y = initial.next;
    fault = initial.fault;
    store_state(lane, y);
    lanes[ROOT_PLANE * job.plane_length + lane] = root;
    lanes[NODE_PLANE * job.plane_length + lane] = 1u << job.min_depth;
    lanes[HALVINGS_PLANE * job.plane_length + lane] = 0u;
  }
  if root >= FAILED { return; }
  let observation = observe(y, output_row(0u));
  fault = select(fault, observation.fault, fault == 0u);
  if fault == 0u {
    store_values(0u, lane, observation);
  } else {
    lanes[ROOT_PLANE * job.plane_length + lane] = root | FAILED;
    lanes[STATUS_PLANE * job.plane_length + lane] = fault;
    atomicAdd(&queue.failed, 1u);
  }
}
