// The fast stepper: whole root intervals only, in straight-line code.
//
// An invocation takes several lanes in turn over a block of roots, so that what depends on the time alone is computed
// once for all of them, and their values are summed before anything is written. A lane that meets a rejection or any
// other trouble stays where it is, and is queued for walk.wgsl.

const TURNS = ${TURNS}u;

// The counter of Philox call number `call` among those for the increments of a block.
fn block_counter(path: Path, block: u32, call: u32) -> vec4u {
  return counter(path, ${INCREMENT}u + ((call % ${CALLS}u) << 12u), block / ${ROOTS_PER_CALL}u + call / ${CALLS}u, 0u);
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  keys = round_keys(job.seed);
  if id.x >= job.plane / TURNS || queue.halted != 0u { return; }
  var turn = 0u;
  #if HOLDS_LANES
  var states: array<State, TURNS>;
  var roots: array<u32, TURNS>;
  loop {
    let lane = lane_of(id.x, turn, TURNS);
    states[turn] = load_state(lane);
    roots[turn] = lanes[ROOT * job.plane + lane];
    continuing { turn++; break if turn == TURNS; }
  }
  #end

  var block = job.begin_root - job.begin_root % ${BLOCK}u;
  loop {
    #each k BLOCK
    let clock$k = root_clock(block + $k);
    let prepared$k = prepare(clock$k);
    let spread$k = sqrt(clock$k.length);
    // No lane is at root 2^30, so none takes a step outside this dispatch.
    let root$k = select(0x40000000u, block + $k, (block + $k >= job.begin_root) & (block + $k < job.end_root));
    #if OBSERVES
    let is_output$k = clock$k.output >= 0.0;
    let output$k = u32(max(clock$k.output, 0.0));
    let row$k = output_row(output$k);
    #end
    #if SUMS
    // Without an initialiser, Dawn on Vulkan zeroes a variable only on a loop's first turn.
    var sums$k = array<vec4f, ${CHANNELS}>();
    #end
    #end

    turn = 0u;
    loop {
      let lane = lane_of(id.x, turn, TURNS);
      let path = path_of(lane);
      var increments: array<vec4f, ${BLOCK_CALLS} + 1>;
      var areas: array<vec4f, ${BLOCK_CALLS} + 1>;
      #repeat pair BLOCK_PAIRS
      #if USES_AREAS
      let own = block_counter(path, block, $pair);
      let words = philox_pair(own, own + vec4u(0u, ${AREA}u - ${INCREMENT}u, 0u, 0u), keys);
      increments[$pair] = four_normals(words[0]);
      areas[$pair] = four_normals(words[1]);
      #else
      var words = philox_pair(block_counter(path, block, 2u * $pair), block_counter(path, block, 2u * $pair + 1u), keys);
      // Or a compiler would put the second call off until its roots come, and neither would fill the other's waits.
      words[0].x |= (words[1].x ^ words[1].z) & job.zero;
      increments[2u * $pair] = four_normals(words[0]);
      increments[2u * $pair + 1u] = four_normals(words[1]);
      #end
      #end

      #if HOLDS_LANES
      var y = states[turn];
      var root = roots[turn];
      #else
      var y = load_state(lane);
      var root = lanes[ROOT * job.plane + lane];
      #end
      #if RUNS_AHEAD
      // A step starts from the one before without waiting for its verdict. After a rejection, none of them counts.
      var ahead = y;
      let entered = root;
      #end
      #each k BLOCK
      {
        #if RUNS_AHEAD
        let before = ahead;
        #else
        let before = y;
        #end
        var normals: Node;
        #each j NOISES
        normals.increments[$j] = increments[($k * ${STRIDE} + $j) / 4][($k * ${STRIDE} + $j) % 4];
        normals.areas[$j] = areas[($k * ${STRIDE} + $j) / 4][($k * ${STRIDE} + $j) % 4];
        #end
        var noise = whole_root(normals, own_scale(path, spread$k));
        #if PINNED
        let passed = pass_root(path, clock$k.passage, noise);
        noise = passed.noise;
        #end
        let trial = take_step(before, noise, prepared$k, path);
        #if RUNS_AHEAD
        #each s SLOTS
        ahead[$s] = select(before[$s], trial.next[$s], entered <= block + $k);
        #end
        #end
        var moves = (root == root$k) & !(trial.faulty | trial.halve) & (trial.error <= job.tol);
        #if HAS_BOUNDS
        moves &= !is_near_bound(before, prepared$k);
        #end
        #if OBSERVES
        let observed = observe(trial.next, row$k);
        moves &= !(is_output$k & observed.faulty);
        #if SUMS
        #each c CHANNELS
        sums$k[$c] += terms_of(array(select(0.0, (observed.channels[$c] - row$k.standards[$c].x) * row$k.standards[$c].y, moves)))[0];
        #end
        #else
        if moves & is_output$k { store_values(output$k, lane, observed); }
        #end
        #end
        #each s SLOTS
        y[$s] = select(y[$s], trial.next[$s], moves);
        #end
        root += u32(moves);
        #if PINNED
        leave_root(path, clock$k.passage, passed, moves);
        #end
      }
      #end
      #if HOLDS_LANES
      states[turn] = y;
      roots[turn] = root;
      #else
      store_state(lane, y);
      lanes[ROOT * job.plane + lane] = root;
      #end
      continuing { turn++; break if turn == TURNS; }
    }

    #if SUMS
    #each k BLOCK
    if is_output$k & (root$k == block + $k) {
      #each c CHANNELS
      partials[(output$k * ${CHANNELS}u + $c) * (job.plane / TURNS) + id.x] = sums$k[$c];
      #end
    }
    #end
    #end
    continuing { block += ${BLOCK}u; break if block >= job.end_root; }
  }

  var leavers = 0u;
  turn = 0u;
  loop {
    let lane = lane_of(id.x, turn, TURNS);
    #if HOLDS_LANES
    store_state(lane, states[turn]);
    lanes[ROOT * job.plane + lane] = roots[turn];
    leavers += u32(roots[turn] < job.end_root);
    #else
    leavers += u32(lanes[ROOT * job.plane + lane] < job.end_root);
    #end
    continuing { turn++; break if turn == TURNS; }
  }
  if job.queues == 0u || leavers == 0u { return; }

  // Invocations reach the queue in no fixed order, but the lanes of each lie together and in theirs.
  var place = atomicAdd(&queue.length, leavers);
  turn = 0u;
  loop {
    let lane = lane_of(id.x, turn, TURNS);
    if lanes[ROOT * job.plane + lane] < job.end_root {
      queue.entries[job.plane - queue.list_in + place] = vec2u(lane, select(lane, place, ${SUMS}));
      #if SUMS
      queue.entries[2u * job.plane + place] = vec2u(id.x, leavers);
      leavers = 0u;
      #end
      place++;
    }
    continuing { turn++; break if turn == TURNS; }
  }
}
