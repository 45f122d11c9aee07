// The state and the noise of a lane (one path) in a large program, which runs as loops over arrays. This file replaces
// the second half of lane-state.wgsl. The arrays are too large for variables, so for the length of one dispatch they
// are kept in the scratch memory of scratch-memory.wgsl.
//
// That memory starts with the program's constants, for each parameter set. Tiles of `job.tile_lanes` invocations
// follow, within which neighbouring invocations have neighbouring words. Each invocation has these arrays, in order:
// two states, the Brownian increments, the space-time areas, the increments that remain until the next time at which a
// Sobol point fixes the noise, and the working memory of the loops.

// A state is the offset of its slots, which are the numbers that the path carries from step to step. A step writes to
// the other state, so accepting it copies nothing.
struct State { at: i32 }
// An output's row is its index in `table`, or with several parameter sets its index among the set's constants.
struct OutputRow { at: u32 }
// The observed channels (the observables and their sensitivities) overwrite the state that is not in use.
struct Observation { at: i32, has_fault: bool, fault: u32 }
// Nothing is computed ahead of a step.
alias SharedTerms = Clock;

const INCREMENTS_AT = 2 * ${STATE_WORDS};
const AREAS_AT = INCREMENTS_AT + ${NOISE_WORDS};
const REMAINDERS_AT = AREAS_AT + ${NOISE_WORDS};

// The address in the scratch memory of this invocation's first word.
var<private> base_address: i32;

// Assigns the invocation its scratch memory, and returns the index of the lane or queue entry that it handles.
fn begin_invocation(invocation: u32) -> u32 {
  base_address = i32(
    job.lane_arrays_at + invocation / job.tile_lanes * job.tile_lanes * ${LANE_WORDS}u + invocation % job.tile_lanes
  );
  return job.slice_start + invocation;
}

// Returns the address in the scratch memory of one of this invocation's words.
fn address_of(word: i32) -> i32 { return base_address + word * i32(job.tile_lanes); }
fn other_state(y: State) -> i32 { return ${STATE_WORDS} - y.at; }
fn must_repeat(y: State) -> bool { return load_scratch(address_of(y.at + ${REPEAT_SLOT})) != 0.0; }
fn shared_terms_of(clock: Clock) -> SharedTerms { return clock; }
fn load_constant(index: i32) -> f32 { return load_scratch(i32(row_at) + index); }
// `time_term` returns one of the parts of the observables that depend only on time.
#if HAS_SETS
fn output_row(output: u32) -> OutputRow {
  return OutputRow(${CONSTANT_WORDS}u + (job.first_output + output) * 4u * ${OUTPUT_VECTORS}u);
}
fn time_term(row: OutputRow, i: i32) -> f32 { return load_constant(i32(row.at) + i); }
#else
fn output_row(output: u32) -> OutputRow { return OutputRow(job.output_rows_at + output * ${OUTPUT_VECTORS}u); }
fn time_term(row: OutputRow, i: i32) -> f32 { return table[row.at + u32(i) / 4u][u32(i) % 4u]; }
#end

// Returns the index of a slot in `lanes`. Here each lane's slots are contiguous, and not in planes, so that the host
// can read a few lanes with a few copies.
fn slot_index(lane: u32, slot: u32) -> u32 { return FIRST_SLOT_PLANE * job.plane_length + lane * ${SLOTS}u + slot; }

fn load_state(lane: u32) -> State {
  #repeat s SLOTS
  store_scratch(address_of(i32($s)), bitcast<f32>(lanes[slot_index(lane, $s)]));
  #end
  return State(0);
}

fn store_state(lane: u32, y: State) {
  #repeat s SLOTS
  lanes[slot_index(lane, $s)] = bitcast<u32>(load_scratch(address_of(y.at + i32($s))));
  #end
}

fn store_values(output: u32, column: u32, observation: Observation) {
  #repeat c CHANNELS
  values[(output * ${CHANNELS}u + $c) * job.columns + column] =
    ~bitcast<u32>(load_scratch(address_of(observation.at + i32($c))));
  #end
}

// Returns the noise of a root interval (a step of the coarsest grid) for the four noises from 4 * `first_call` on. With
// Sobol points, it conditions the increments as `bridge_root` in sobol.wgsl does.
fn bridged_root_noise(path: Path, normals: NodeNoise, scale: f32, bridge_weights: vec4f) -> NodeNoise {
  var noise = root_noise(normals, scale);
  #if BRIDGED_NOISES
  #each k NOISES
  let noise_index$k = 4u * first_call + $k;
  if noise_index$k < ${BRIDGED_NOISES}u {
    let remainder = bitcast<f32>(load_sobol_word(path, u32(bridge_weights.x) + noise_index$k));
    noise.increments[$k] = bridge_weights.y * remainder + bridge_weights.z * noise.increments[$k];
    store_scratch(address_of(REMAINDERS_AT + i32(noise_index$k)), remainder - noise.increments[$k]);
  }
  #end
  #end
  return noise;
}

#if BRIDGED_NOISES
// The remainders are in the scratch memory, so this type is only a placeholder.
struct BridgedRoot { remainders: bool }

// Saves the remaining increments once the lane has completed a root interval, as in sobol.wgsl.
fn store_remainders(path: Path, bridge_weights: vec4f, remainders: bool, is_complete: bool) {
  if !is_complete | (bridge_weights.z == 0.0) { return; }
  #repeat k BRIDGED_NOISES
  store_sobol_word(path, u32(bridge_weights.x) + $k, bitcast<u32>(load_scratch(address_of(REMAINDERS_AT + i32($k)))));
  #end
}
#end

// Writes the noise of a node of the Brownian tree to the scratch memory. Node 1 is the whole root interval, and node n
// has the halves 2n and 2n + 1. No part of the tree is kept between attempts. Instead, four noises at a time descend
// from the root to the node, in registers.
fn draw_node_noise(path: Path, root: u32, node: u32, clock: Clock) {
  #if NOISES
  #if IGNORES_AREAS
  // For a whole root interval, the compiler can drop the work for the areas.
  if node == 1u {
    let scale = signed_scale(path, sqrt(clock.length));
    #repeat call ALL_PHILOX_CALLS
    first_call = $call;
    let noise = bridged_root_noise(path, node_normals(path, root, 0u), scale, clock.bridge_weights);
    #each k NOISES
    store_scratch(address_of(INCREMENTS_AT + 4 * i32($call) + $k), noise.increments[$k]);
    #end
    #end
    return;
  }
  #end
  #repeat call ALL_PHILOX_CALLS
  first_call = $call;
  var noise = NodeNoise();
  // The node that `noise` belongs to, or 0 before the root interval's noise has been drawn.
  var noise_node = 0u;
  var depths_left = firstLeadingBit(node) + 1u;
  var node_length = clock.length;
  loop {
    let normals = node_normals(path, root, noise_node);
    let scale = signed_scale(path, sqrt(node_length));
    depths_left--;
    if noise_node == 0u {
      noise = bridged_root_noise(path, normals, scale, clock.bridge_weights);
    } else {
      noise = half_noise(noise, normals, scale, 1.0 - 2.0 * f32((node >> depths_left) & 1u));
      node_length *= 0.5;
    }
    noise_node = node >> depths_left;
    continuing { break if depths_left == 0u; }
  }
  #each k NOISES
  store_scratch(address_of(INCREMENTS_AT + 4 * i32($call) + $k), noise.increments[$k]);
  #if USES_AREAS
  store_scratch(address_of(AREAS_AT + 4 * i32($call) + $k), noise.areas[$k]);
  #end
  #end
  #end
  #end
}

// Returns the number of loop iterations to budget for an attempt at `node`, since the software driver llvmpipe ends all
// loops after 65,535 iterations in total. Up to 16 lanes share that count, and each may descend the tree at a different
// attempt, hence the factor of 16.
fn attempt_iterations(node: u32) -> u32 {
  return ${ITERATIONS_PER_ATTEMPT}u + ${BRIDGED_NOISES}u +
    ${ALL_PHILOX_CALLS}u * (job.min_depth + 16u * (firstLeadingBit(node) - job.min_depth));
}
