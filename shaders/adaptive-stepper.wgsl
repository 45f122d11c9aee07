// The adaptive stepper is the kernel that can halve a step. It takes the same steps as
// src/backends/reference/integrator.ts. A root interval is one step of the coarsest time grid, and its repeated halves
// form a Brownian tree (see brownian-tree.wgsl): node 1 is the whole interval, and node n has the halves 2n and 2n + 1.
// Every step is such a node. If a lane, which holds one path, rejects a node, it solves the left half and then the
// right half in the same way.
//
// Each invocation handles one lane. Each iteration of its loop descends at most one depth of the tree and makes at most
// one step attempt, so lanes at different places in their trees still run the same code. One dispatch is called a pass.
// A lane that uses up its attempts stores its position and joins the queue, and the next pass descends to there again.
// `shared_terms_of`, `take_step`, `is_near_bound`, `step_near_bound` and `observe` are generated.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  philox_keys = round_keys(job.seed);
  // x is the lane, and y is its column in `values`. Unless the pass takes all lanes, both come from the queue.
  var entry = vec2u(begin_invocation(id.x));
  if entry.x >= queue.input_length { return; }
  #if USES_LOOPS
  // A large program is dispatched directly, so prepare-pass.wgsl cannot cancel the dispatch.
  if queue.halted != 0u { return; }
  #end
  if job.takes_all_lanes == 0u { entry = queue.entries[queue.input_at + entry.x]; }
  // Clear the column's old values, so that a lane which fails in this window leaves "no value" at its later outputs.
  for (var row = 0u; row < job.outputs_to_clear * ${CHANNELS}u; row++) { values[row * job.columns + entry.y] = 0u; }
  let lane = entry.x;
  var root = lanes[ROOT_PLANE * job.plane_length + lane];
  // This also skips a failed lane, whose root index has its top bit, FAILED, set.
  if root >= job.end_root { return; }

  enter_set(lane);
  let path = path_of(lane);
  // The node to attempt next.
  var node = lanes[NODE_PLANE * job.plane_length + lane];
  var halvings = lanes[HALVINGS_PLANE * job.plane_length + lane];
  var y = load_state(lane);
  // For the CPU check, which replays a few lanes' steps in f64: a leading 1, and then a bit for each attempt, which is
  // 0 if the step was halved.
  var decisions = 1u;
  var fault = 0u;
  var attempts_left = queue.attempt_limit;
  var noise: NodeNoise;
  // A stack of the right halves that are still to come, with the nearest first. It must fit in registers, so it holds
  // only a few. When it is empty, the lane descends from the root again.
  var right_halves: array<NodeNoise, ${STACK_SIZE}>;
  var stack_length = 0u;
  // The node that `noise` belongs to, or 0 before the root interval's noise has been drawn; and the depth of that node.
  var noise_node = 0u;
  var depth = 0u;
  #if BRIDGED_NOISES
  var bridged: BridgedRoot;
  #end
  #if USES_LOOPS
  var iterations = attempt_iterations(node);
  #end

  loop {
    #if SKIPS_STOPPED_PATHS
    // A negative step count means that an event has stopped the path.
    if y[${STEP_COUNT_SLOT}] < 0.0 { break; }
    #end
    var clock = root_clock(root);
    let node_depth = firstLeadingBit(node);
    #if USES_LOOPS
    draw_node_noise(path, root, node, clock);
    noise_node = node;
    depth = node_depth;
    #else
    // Draw the root interval's noise, or descend one depth towards `node`.
    if noise_node != node {
      let normals = node_normals(path, root, noise_node);
      let scale = signed_scale(path, sqrt(clock.length * fraction_of_root(depth)));
      if noise_node == 0u {
        noise = root_noise(normals, scale);
        #if BRIDGED_NOISES
        bridged = bridge_root(clock.bridge_weights, load_remainders(path, clock.bridge_weights), noise);
        noise = bridged.noise;
        #end
        noise_node = 1u;
      } else {
        depth++;
        noise_node = node >> (node_depth - depth);
        // On entering a left half, push its sibling. If the stack is full, the furthest entry is dropped.
        if (noise_node & 1u) == 0u {
          #each i STACK_SIZE_MINUS_ONE
          right_halves[${STACK_SIZE} - 1 - $i] = right_halves[${STACK_SIZE} - 2 - $i];
          #end
          right_halves[0] = half_noise(noise, normals, scale, -1.0);
          stack_length = min(stack_length + 1u, ${STACK_SIZE}u);
        }
        // The last argument is 1 for a left half, which has an even number, and -1 for a right half.
        noise = half_noise(noise, normals, scale, 1.0 - 2.0 * f32(noise_node & 1u));
      }
    }
    #end
    // Attempt the step once its noise is ready.
    if noise_node == node {
      // The rightmost node at each depth has only ones as its bits.
      let closes_root = (node & (node + 1u)) == 0u;
      clock.length *= fraction_of_root(depth);
      clock.time += f32(node - (1u << depth)) * clock.length;
      clock.closes_root = f32(closes_root);
      clock.halvings = f32(depth - job.min_depth);
      let attempt = attempt_step(y, noise, shared_terms_of(clock), path);
      let can_halve = depth < ${MAX_TREE_DEPTH}u;
      let is_acceptable = !attempt.has_fault & (attempt.error <= job.tol);
      let will_halve = can_halve & (attempt.must_halve | (${IS_ADAPTIVE} & !is_acceptable));
      decisions = 2u * decisions + u32(!will_halve);
      attempts_left--;
      if will_halve {
        halvings++;
        node *= 2u;
        fault = select(0u, ${STEPS_COLLAPSED}u, halvings > ${MAX_HALVINGS}u);
      } else if !is_acceptable {
        fault = select(${TOLERANCE_UNMET}u, attempt.fault, attempt.has_fault);
      #if REPEATS_STEPS
      } else if must_repeat(attempt.next) {
        // The step ended at a jump, so the same node is attempted again. Repetitions are counted as halvings.
        y = attempt.next;
        halvings++;
      #end
      } else {
        y = attempt.next;
        // The next node is the right sibling of the nearest left half at or above this one, or the next root (node 1).
        let depths_up = firstTrailingBit(node + 1u);
        let next_node = (node + 1u) >> depths_up;
        depth = firstLeadingBit(next_node);
        node = next_node << (max(job.min_depth, depth) - depth);
        // Pop that node's noise. If the stack is empty, start again from the root.
        noise_node = select(next_node, 0u, stack_length == 0u);
        depth = select(depth, 0u, stack_length == 0u);
        stack_length = max(stack_length, 1u) - 1u;
        noise = right_halves[0];
        #each i STACK_SIZE_MINUS_ONE
        right_halves[$i] = right_halves[$i + 1];
        #end
        root += u32(closes_root);
        #if BRIDGED_NOISES
        store_remainders(path, clock.bridge_weights, bridged.remainders, closes_root);
        #end
        if closes_root & (clock.output >= 0.0) {
          let observation = observe(y, output_row(u32(clock.output)));
          fault = observation.fault;
          if fault == 0u { store_values(u32(clock.output), entry.y, observation); }
        }
      }
    }
    #if USES_LOOPS
    // End the pass early if the next attempt might exceed the driver's limit on loop iterations.
    iterations += attempt_iterations(node);
    if iterations > ${ITERATION_BUDGET}u { break; }
    #end
    continuing {
      break if (root >= job.end_root) | (fault != 0u) | (attempts_left == 0u);
    }
  }

  #if SKIPS_STOPPED_PATHS
  // A stopped path takes no more steps, but it is still observed at the remaining outputs.
  while (y[${STEP_COUNT_SLOT}] < 0.0) & (root < job.end_root) & (fault == 0u) {
    let output = root_clock(root).output;
    root++;
    node = 1u << job.min_depth;
    if output >= 0.0 {
      let observation = observe(y, output_row(u32(output)));
      fault = observation.fault;
      if fault == 0u { store_values(u32(output), entry.y, observation); }
    }
  }
  #end

  store_state(lane, y);
  lanes[ROOT_PLANE * job.plane_length + lane] = select(root | FAILED, root, fault == 0u);
  lanes[NODE_PLANE * job.plane_length + lane] = node;
  lanes[HALVINGS_PLANE * job.plane_length + lane] = halvings;
  lanes[STATUS_PLANE * job.plane_length + lane] = select(fault, decisions, fault == 0u);
  atomicAdd(&queue.pass_attempts, queue.attempt_limit - attempts_left);
  atomicMax(&queue.pass_longest, queue.attempt_limit - attempts_left);
  if fault != 0u {
    atomicAdd(&queue.failed, 1u);
  } else if root < job.end_root {
    // The queue has two lists, at 0 and at `job.plane_length`. Append the lane to the one that this pass does not read.
    queue.entries[job.plane_length - queue.input_at + atomicAdd(&queue.length, 1u)] = entry;
  }
}

// Returns 2^-depth, which is the length of a node at that depth as a fraction of its root interval. It writes the
// exponent bits of the f32 number directly.
fn fraction_of_root(depth: u32) -> f32 {
  return bitcast<f32>((127u - depth) << 23u);
}

// Attempts the program's usual step, or its special step for a state that is near a bound. A bound is a limit on a
// state's range, such as 0 for a variance.
fn attempt_step(y: State, noise: NodeNoise, shared_terms: SharedTerms, path: Path) -> Attempt {
  #if HAS_BOUNDS
  var attempt: Attempt;
  if is_near_bound(y, shared_terms) {
    attempt = step_near_bound(y, noise, shared_terms, path);
  } else {
    attempt = take_step(y, noise, shared_terms, path);
  }
  return attempt;
  #else
  return take_step(y, noise, shared_terms, path);
  #end
}
