// A kernel that observes every lane, which is the storage of one path: it evaluates the model's observables on the
// path's current state, and stores them in `values`. It can first give the path its initial state. It runs before the
// first step, and also at each output time if the stepping kernel does not evaluate the observables itself.
//
// `job.start_mode` is 0 to observe only, and 1 to start every path first. Mode 2 starts the same paths again after a
// run in which some failed, and leaves the failed ones out, so that the statistics can be summed without them.
//
// `lanes` is a series of planes, each of which has one word for every lane. `start` and `observe` are generated from
// the model. Each reports a fault code, which is 0 if nothing went wrong.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  philox_keys = round_keys(job.seed);
  let lane = begin_invocation(id.x);
  enter_set(lane);
  #if USES_LOOPS
  // In a large program, a lane that only pads the buffer is marked as failed and does no further work.
  if lane >= end_lane {
    lanes[ROOT_PLANE * job.plane_length + lane] = FAILED;
    return;
  }
  #end
  // The index of the lane's root interval, which is one step of the coarsest time grid. The top bit, FAILED, flags a
  // failed path, so `root >= FAILED` tests that flag.
  var root = lanes[ROOT_PLANE * job.plane_length + lane];
  var y = load_state(lane);
  var fault = 0u;
  if job.start_mode != 0u {
    // Only mode 2 uses this, when `lanes` still holds the FAILED flags of the first run. If one path of an antithetic
    // pair failed, both are left out. SAMPLE_SIZE is 1 for independent paths, and 2 for such pairs, where `lane ^ 0` is
    // this lane and `lane ^ 1` is its partner.
    #each m SAMPLE_SIZE
    root |= lanes[ROOT_PLANE * job.plane_length + (lane ^ $m)];
    #end
    // Unused and excluded lanes are marked as failed, so that the steppers skip them, but they are not added to the
    // count of failures.
    let is_excluded = lane >= end_lane || (job.start_mode == 2u && root >= FAILED);
    let initial = start(path_of(lane));
    root = select(0u, FAILED, is_excluded);
    y = initial.next;
    fault = initial.fault;
    store_state(lane, y);
    lanes[ROOT_PLANE * job.plane_length + lane] = root;
    // The first step to attempt. The halves of a root interval are numbered as in a heap (1 is the whole, and n has the
    // halves 2n and 2n + 1), so this is the earliest piece after `job.min_depth` halvings.
    lanes[NODE_PLANE * job.plane_length + lane] = 1u << job.min_depth;
    lanes[HALVINGS_PLANE * job.plane_length + lane] = 0u;
  }
  if root >= FAILED { return; }
  // The host puts the output time to be observed in row 0.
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
