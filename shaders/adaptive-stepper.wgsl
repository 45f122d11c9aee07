// The general stepper: a lane walks down and along its own Brownian tree, as in src/backends/reference/integrator.ts.
//
// Each turn of the one loop descends at most one level and makes at most one try, so lanes at different places run
// the same code. A lane that has used its tries stores where it is, and the next dispatch descends there again.

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  keys = round_keys(job.seed);
  var entry = vec2u(enter(id.x));
  if entry.x >= queue.listed { return; }
  #if LOOPED
  if queue.halted != 0u { return; }
  #end
  if job.takes_all == 0u { entry = queue.entries[queue.list_in + entry.x]; }
  for (var row = 0u; row < job.blanks * ${CHANNELS}u; row++) { values[row * job.columns + entry.y] = 0u; }
  let lane = entry.x;
  var root = lanes[ROOT * job.plane + lane];
  if root >= job.end_root { return; }

  let path = path_of(lane);
  var wanted = lanes[NODE * job.plane + lane];
  var halved = lanes[HALVINGS * job.plane + lane];
  var y = load_state(lane);
  var decisions = 1u;
  var fault = 0u;
  var tries = queue.tries;
  var noise: Node;
  // The right halves that come next, the nearest first. They stay in registers, so there is room for only a few; when
  // these are used up, the lane descends from the root again.
  var pending: array<Node, ${PENDING}>;
  var kept = 0u;
  // The node whose noise is in hand, or 0 before the root's is drawn.
  var in_hand = 0u;
  var depth = 0u;
  #if PINNED
  var passed: Passed;
  #end
  #if LOOPED
  var turns = turns_at(wanted);
  #end

  loop {
    #if SKIPS
    if y[${TALLY}] < 0.0 { break; }
    #end
    var clock = root_clock(root);
    let wanted_depth = firstLeadingBit(wanted);
    #if LOOPED
    draw_node(path, root, wanted, clock);
    in_hand = wanted;
    depth = wanted_depth;
    #else
    if in_hand != wanted {
      let normals = node_normals(path, root, in_hand);
      let spread = own_scale(path, sqrt(clock.length * fraction(depth)));
      if in_hand == 0u {
        noise = whole_root(normals, spread);
        #if PINNED
        passed = pass_root(path, clock.passage, noise);
        noise = passed.noise;
        #end
        in_hand = 1u;
      } else {
        depth++;
        in_hand = wanted >> (wanted_depth - depth);
        if (in_hand & 1u) == 0u {
          #each i PENDING_BUT_ONE
          pending[${PENDING} - 1 - $i] = pending[${PENDING} - 2 - $i];
          #end
          pending[0] = half_of(noise, normals, spread, -1.0);
          kept = min(kept + 1u, ${PENDING}u);
        }
        noise = half_of(noise, normals, spread, 1.0 - 2.0 * f32(in_hand & 1u));
      }
    }
    #end
    if in_hand == wanted {
      let closes = (wanted & (wanted + 1u)) == 0u;
      clock.length *= fraction(depth);
      clock.time += f32(wanted - (1u << depth)) * clock.length;
      clock.closes = f32(closes);
      clock.halvings = f32(depth - job.depth);
      let trial = any_step(y, noise, prepare(clock), path);
      let can_halve = depth < ${DEEPEST}u;
      let is_good = !trial.faulty & (trial.error <= job.tol);
      let halves = can_halve & (trial.halve | (${ADAPTIVE} & !is_good));
      decisions = 2u * decisions + u32(!halves);
      tries--;
      if halves {
        halved++;
        wanted *= 2u;
        fault = select(0u, ${STEPS_COLLAPSED}u, halved > ${MOST_HALVINGS}u);
      } else if !is_good {
        fault = select(${TOLERANCE_UNMET}u, trial.fault, trial.faulty);
      #if REPEATS
      } else if goes_on(trial.next) {
        y = trial.next;
        halved++;
      #end
      } else {
        y = trial.next;
        let levels_up = firstTrailingBit(wanted + 1u);
        let next = (wanted + 1u) >> levels_up;
        depth = firstLeadingBit(next);
        wanted = next << (max(job.depth, depth) - depth);
        in_hand = select(next, 0u, kept == 0u);
        depth = select(depth, 0u, kept == 0u);
        kept = max(kept, 1u) - 1u;
        noise = pending[0];
        #each i PENDING_BUT_ONE
        pending[$i] = pending[$i + 1];
        #end
        root += u32(closes);
        #if PINNED
        leave_root(path, clock.passage, passed, closes);
        #end
        if closes & (clock.output >= 0.0) {
          let observed = observe(y, output_row(u32(clock.output)));
          fault = observed.fault;
          if fault == 0u { store_values(u32(clock.output), entry.y, observed); }
        }
      }
    }
    #if LOOPED
    turns += turns_at(wanted);
    if turns > ${ALL_TURNS}u { break; }
    #end
    continuing {
      break if (root >= job.end_root) | (fault != 0u) | (tries == 0u);
    }
  }

  #if SKIPS
  // A path that has stopped is only observed.
  while (y[${TALLY}] < 0.0) & (root < job.end_root) & (fault == 0u) {
    let output = root_clock(root).output;
    root++;
    wanted = 1u << job.depth;
    if output >= 0.0 {
      let observed = observe(y, output_row(u32(output)));
      fault = observed.fault;
      if fault == 0u { store_values(u32(output), entry.y, observed); }
    }
  }
  #end

  store_state(lane, y);
  lanes[ROOT * job.plane + lane] = select(root | FAILED, root, fault == 0u);
  lanes[NODE * job.plane + lane] = wanted;
  lanes[HALVINGS * job.plane + lane] = halved;
  lanes[NOTE * job.plane + lane] = select(fault, decisions, fault == 0u);
  atomicAdd(&queue.tried, queue.tries - tries);
  atomicMax(&queue.longest, queue.tries - tries);
  if fault != 0u {
    atomicAdd(&queue.failed, 1u);
  } else if root < job.end_root {
    queue.entries[job.plane - queue.list_in + atomicAdd(&queue.length, 1u)] = entry;
  }
}

// 2^-depth.
fn fraction(depth: u32) -> f32 {
  return bitcast<f32>((127u - depth) << 23u);
}

fn any_step(y: State, noise: Node, prepared: Prepared, path: Path) -> Trial {
  #if HAS_BOUNDS
  var trial: Trial;
  if is_near_bound(y, prepared) {
    trial = step_near_bound(y, noise, prepared, path);
  } else {
    trial = take_step(y, noise, prepared, path);
  }
  return trial;
  #else
  return take_step(y, noise, prepared, path);
  #end
}
