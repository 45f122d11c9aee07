// The fast stepper is the kernel that does most of the work in a large run. It takes each root interval (an interval of
// the coarsest time grid) as one step, in straight-line code, and never halves a step. A lane holds one path. If its
// step is rejected, has a fault or starts near a bound of a state, the lane stays where it is, and is added to the
// queue for adaptive-stepper.wgsl.
//
// The root intervals are processed in small, unrolled blocks. For each block, an invocation steps several lanes one
// after the other. Terms that depend only on time are thus computed once for all those lanes, and their values can be
// summed before anything is written. `FastStepperShape` in src/backends/webgpu/kernel-sources.ts explains the options.
// `shared_terms_of`, `take_step`, `is_near_bound`, `observe` and `terms_of` are generated.

const LANES_PER_INVOCATION = ${LANES_PER_INVOCATION}u;

// Returns the counter of Philox call number `call`, among those for the increments of the block at `block_start`. The
// number of a group of four noises goes into the stream's identifier from bit 12 upwards.
fn block_counter(path: Path, block_start: u32, call: u32) -> vec4u {
  return philox_counter(
    path,
    ${INCREMENT_STREAM}u + ((call % ${PHILOX_CALLS}u) << 12u),
    block_start / ${ROOTS_PER_CALL}u + call / ${PHILOX_CALLS}u,
    0u
  );
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  philox_keys = round_keys(job.seed);
  if id.x >= job.plane_length / LANES_PER_INVOCATION || queue.halted != 0u { return; }
  enter_set(lane_of(id.x, 0u, LANES_PER_INVOCATION));
  // Counts the lanes of this invocation.
  var i = 0u;
  #if HOLDS_LANES
  var states: array<State, LANES_PER_INVOCATION>;
  var roots: array<u32, LANES_PER_INVOCATION>;
  loop {
    let lane = lane_of(id.x, i, LANES_PER_INVOCATION);
    states[i] = load_state(lane);
    roots[i] = lanes[ROOT_PLANE * job.plane_length + lane];
    continuing { i++; break if i == LANES_PER_INVOCATION; }
  }
  #end

  var block_start = job.begin_root - job.begin_root % ${BLOCK_ROOTS}u;
  loop {
    // Compute everything about the block's root intervals that is the same for all lanes.
    #each k BLOCK_ROOTS
    let clock$k = root_clock(block_start + $k);
    let shared_terms$k = shared_terms_of(clock$k);
    let sqrt_length$k = sqrt(clock$k.length);
    // An interval outside this dispatch gets the index 2^30. No lane is ever there, so no lane takes that step.
    let root$k = select(
      0x40000000u,
      block_start + $k,
      (block_start + $k >= job.begin_root) & (block_start + $k < job.end_root)
    );
    #if OBSERVES
    let is_output$k = clock$k.output >= 0.0;
    let output$k = u32(max(clock$k.output, 0.0));
    let row$k = output_row(output$k);
    #end
    #if SUMS_VALUES
    // Without an initialiser, Dawn on Vulkan zeroes a variable only in the first iteration of a loop.
    var sums$k = array<vec4f, ${CHANNELS}>();
    #end
    #end

    i = 0u;
    loop {
      let lane = lane_of(id.x, i, LANES_PER_INVOCATION);
      let path = path_of(lane);

      // Draw the lane's standard normals for the whole block.
      var increment_normals = array<vec4f, ${BLOCK_CALLS} + 1>();
      var area_normals: array<vec4f, ${BLOCK_CALLS} + 1>;
      #repeat pair BLOCK_CALL_PAIRS
      #if USES_AREAS
      let counter = block_counter(path, block_start, $pair);
      let words = philox_pair(counter, counter + vec4u(0u, ${AREA_STREAM}u - ${INCREMENT_STREAM}u, 0u, 0u), philox_keys);
      increment_normals[$pair] = four_normals(words[0]);
      area_normals[$pair] = four_normals(words[1]);
      #else
      var words = philox_pair(
        block_counter(path, block_start, 2u * $pair),
        block_counter(path, block_start, 2u * $pair + 1u),
        philox_keys
      );
      // This changes no value. It stops the compiler from delaying the second call until its words are needed, which
      // would undo the interleaving of the two calls.
      words[0].x |= (words[1].x ^ words[1].z) & job.zero;
      increment_normals[2u * $pair] = four_normals(words[0]);
      increment_normals[2u * $pair + 1u] = four_normals(words[1]);
      #end
      #end

      #if HOLDS_LANES
      var y = states[i];
      var root = roots[i];
      #else
      var y = load_state(lane);
      var root = lanes[ROOT_PLANE * job.plane_length + lane];
      #end
      #if SPECULATES
      // Each step starts from the result of the previous one, without waiting to learn whether that was accepted. After
      // a rejection, `root` no longer matches, so none of the later steps is accepted either.
      var speculative_state = y;
      #end
      let first_root = root;
      #if BRIDGED_NOISES
      // The remaining increments stay in registers within the block, and only those of the last accepted step are
      // saved.
      var remainders = Remainders();
      var continues_gap = false;
      var accepted_remainders = Remainders();
      var accepted_weights = vec4f();
      #end

      // Attempt each step of the block.
      #each k BLOCK_ROOTS
      {
        #if SPECULATES
        let start_state = speculative_state;
        #else
        let start_state = y;
        #end
        var normals: NodeNoise;
        #each j NOISES
        normals.increments[$j] =
          increment_normals[($k * ${NORMALS_PER_ROOT} + $j) / 4][($k * ${NORMALS_PER_ROOT} + $j) % 4];
        normals.areas[$j] = area_normals[($k * ${NORMALS_PER_ROOT} + $j) / 4][($k * ${NORMALS_PER_ROOT} + $j) % 4];
        #end
        var noise = root_noise(normals, signed_scale(path, sqrt_length$k));
        #if BRIDGED_NOISES
        var stored_remainders = load_remainders(path, clock$k.bridge_weights);
        #repeat j BRIDGED_NOISES
        remainders[$j] = select(stored_remainders[$j], remainders[$j], continues_gap);
        #end
        let bridged = bridge_root(clock$k.bridge_weights, remainders, noise);
        noise = bridged.noise;
        remainders = bridged.remainders;
        continues_gap = (first_root <= block_start + $k) & (clock$k.bridge_weights.z != 0.0);
        #end
        let attempt = take_step(start_state, noise, shared_terms$k, path);
        #if SPECULATES
        #each s SLOTS
        speculative_state[$s] = select(start_state[$s], attempt.next[$s], first_root <= block_start + $k);
        #end
        #end
        // `root` is the interval that the lane has reached, so a lane that was left behind accepts no later step.
        var is_accepted = (root == root$k) & !(attempt.has_fault | attempt.must_halve) & (attempt.error <= job.tol);
        #if HAS_BOUNDS
        is_accepted &= !is_near_bound(start_state, shared_terms$k);
        #end
        #if OBSERVES
        let observation = observe(attempt.next, row$k);
        is_accepted &= !(is_output$k & observation.has_fault);
        #if SUMS_VALUES
        #each c CHANNELS
        // Add the moment terms of (value - shift) / unit. A lane that did not take the step contributes zeros.
        sums$k[$c] += terms_of(array(select(
          0.0,
          (observation.channels[$c] - row$k.standardisation[$c].x) * row$k.standardisation[$c].y,
          is_accepted
        )))[0];
        #end
        #else
        if is_accepted & is_output$k { store_values(output$k, lane, observation); }
        #end
        #end
        #each s SLOTS
        y[$s] = select(y[$s], attempt.next[$s], is_accepted);
        #end
        root += u32(is_accepted);
        #if BRIDGED_NOISES
        accepted_weights = select(accepted_weights, clock$k.bridge_weights, is_accepted);
        #repeat j BRIDGED_NOISES
        accepted_remainders[$j] = select(accepted_remainders[$j], remainders[$j], is_accepted);
        #end
        #end
      }
      #end
      #if BRIDGES_WITH_PHILOX
      store_remainders(path, accepted_weights, accepted_remainders, true);
      #end
      #if HOLDS_LANES
      states[i] = y;
      roots[i] = root;
      #else
      store_state(lane, y);
      lanes[ROOT_PLANE * job.plane_length + lane] = root;
      #end
      continuing { i++; break if i == LANES_PER_INVOCATION; }
    }

    #if SUMS_VALUES
    #each k BLOCK_ROOTS
    if is_output$k & (root$k == block_start + $k) {
      #each c CHANNELS
      partials[(output$k * ${CHANNELS}u + $c) * (job.plane_length / LANES_PER_INVOCATION) + id.x] = sums$k[$c];
      #end
    }
    #end
    #end
    continuing { block_start += ${BLOCK_ROOTS}u; break if block_start >= job.end_root; }
  }

  // Count the lanes that stayed behind.
  var deferred_count = 0u;
  i = 0u;
  loop {
    let lane = lane_of(id.x, i, LANES_PER_INVOCATION);
    #if HOLDS_LANES
    store_state(lane, states[i]);
    lanes[ROOT_PLANE * job.plane_length + lane] = roots[i];
    deferred_count += u32(roots[i] < job.end_root);
    #else
    deferred_count += u32(lanes[ROOT_PLANE * job.plane_length + lane] < job.end_root);
    #end
    continuing { i++; break if i == LANES_PER_INVOCATION; }
  }
  if job.defers_lanes == 0u || deferred_count == 0u { return; }

  // Add those lanes to the queue. Invocations get here in no fixed order, but the lanes of one invocation stay together
  // and in order, which add-deferred-lanes.wgsl relies on. The queue has two lists, at 0 and at `job.plane_length`, and
  // this appends to the one that is not at `queue.input_at`.
  var position = atomicAdd(&queue.length, deferred_count);
  i = 0u;
  loop {
    let lane = lane_of(id.x, i, LANES_PER_INVOCATION);
    if lanes[ROOT_PLANE * job.plane_length + lane] < job.end_root {
      // If this kernel sums the values, only deferred lanes need a column of `values`, and they are numbered densely.
      queue.entries[job.plane_length - queue.input_at + position] = vec2u(lane, select(lane, position, ${SUMS_VALUES}));
      #if SUMS_VALUES
      // Tell add-deferred-lanes.wgsl whose partial sum lacks the lane. Only the first entry carries the count.
      queue.entries[2u * job.plane_length + position] = vec2u(id.x, deferred_count);
      deferred_count = 0u;
      #end
      position++;
    }
    continuing { i++; break if i == LANES_PER_INVOCATION; }
  }
}
