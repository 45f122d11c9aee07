// A large program's lane. Its arrays are among the words of work.wgsl, for as long as one dispatch has the lane.
//
// These start with the program's numbers. Then come tiles of `job.tile` invocations, in which neighbouring
// invocations have neighbouring words. An invocation has two states, its increments, its areas, what they leave
// to the next pin of a bridge, and the loops' own words.

// Where a state's slots begin. A step writes the other state, so to accept it moves nothing.
struct State { at: i32 }
// Where the output's row begins in the table.
struct Output { at: u32 }
// The channels take the place of the other state.
struct Observed { at: i32, faulty: bool, fault: u32 }
alias Prepared = Clock;

const INCREMENTS = 2 * ${STATE_WORDS};
const AREAS = INCREMENTS + ${NOISE_WORDS};
const LEFT = AREAS + ${NOISE_WORDS};

var<private> first_word: i32;

// Gives the invocation its words, and returns its place among those of all slices.
fn enter(invocation: u32) -> u32 {
  first_word = i32(${POOL_WORDS}u + invocation / job.tile * job.tile * ${LANE_WORDS}u + invocation % job.tile);
  return job.slice + invocation;
}

fn word_of(word: i32) -> i32 { return first_word + word * i32(job.tile); }
fn other(y: State) -> i32 { return ${STATE_WORDS} - y.at; }
fn goes_on(y: State) -> bool { return fetch(word_of(y.at + ${REPEATS_AT})) != 0.0; }
fn prepare(clock: Clock) -> Prepared { return clock; }
fn output_row(output: u32) -> Output { return Output(job.output_table + output * ${OUTPUT_VECTORS}u); }
fn timed(row: Output, i: i32) -> f32 { return table[row.at + u32(i) / 4u][u32(i) % 4u]; }

// A lane's slots lie together, so that the host can read a few lanes in a few copies.
fn slot_of(lane: u32, slot: u32) -> u32 { return FIRST_SLOT * job.plane + lane * ${SLOTS}u + slot; }

fn load_state(lane: u32) -> State {
  #repeat s SLOTS
  put(word_of(i32($s)), bitcast<f32>(lanes[slot_of(lane, $s)]));
  #end
  return State(0);
}

fn store_state(lane: u32, y: State) {
  #repeat s SLOTS
  lanes[slot_of(lane, $s)] = bitcast<u32>(fetch(word_of(y.at + i32($s))));
  #end
}

fn store_values(output: u32, column: u32, observed: Observed) {
  #repeat c CHANNELS
  values[(output * ${CHANNELS}u + $c) * job.columns + column] = ~bitcast<u32>(fetch(word_of(observed.at + i32($c))));
  #end
}

// The root's noise for one call. On a bridge, it is as in sobol.wgsl.
fn root_noise(path: Path, normals: Node, spread: f32, passage: vec4f) -> Node {
  var noise = whole_root(normals, spread);
  #if PINNED
  #each k NOISES
  let pinned$k = 4u * first_call + $k;
  if pinned$k < ${PINNED}u {
    let left = bitcast<f32>(own_word(path, u32(passage.x) + pinned$k));
    noise.increments[$k] = passage.y * left + passage.z * noise.increments[$k];
    put(word_of(LEFT + i32(pinned$k)), left - noise.increments[$k]);
  }
  #end
  #end
  return noise;
}

#if PINNED
alias Passed = bool;

fn leave_root(path: Path, passage: vec4f, passed: Passed, leaves: bool) {
  if !leaves | (passage.z == 0.0) { return; }
  #repeat k PINNED
  keep_word(path, u32(passage.x) + $k, bitcast<u32>(fetch(word_of(LEFT + i32($k)))));
  #end
}
#end

// The noise of a node. No tree is kept: four noises at a time descend from the root, in registers.
fn draw_node(path: Path, root: u32, wanted: u32, clock: Clock) {
  #if NOISES
  #if SKIPS_AREAS
  if wanted == 1u {
    let spread = own_scale(path, sqrt(clock.length));
    #repeat call ALL_CALLS
    first_call = $call;
    let noise = root_noise(path, node_normals(path, root, 0u), spread, clock.passage);
    #each k NOISES
    put(word_of(INCREMENTS + 4 * i32($call) + $k), noise.increments[$k]);
    #end
    #end
    return;
  }
  #end
  #repeat call ALL_CALLS
  first_call = $call;
  var noise = Node();
  var in_hand = 0u;
  var below = firstLeadingBit(wanted) + 1u;
  var length = clock.length;
  loop {
    let normals = node_normals(path, root, in_hand);
    let spread = own_scale(path, sqrt(length));
    below--;
    if in_hand == 0u {
      noise = root_noise(path, normals, spread, clock.passage);
    } else {
      noise = half_of(noise, normals, spread, 1.0 - 2.0 * f32((wanted >> below) & 1u));
      length *= 0.5;
    }
    in_hand = wanted >> below;
    continuing { break if below == 0u; }
  }
  #each k NOISES
  put(word_of(INCREMENTS + 4 * i32($call) + $k), noise.increments[$k]);
  #if USES_AREAS
  put(word_of(AREAS + 4 * i32($call) + $k), noise.areas[$k]);
  #end
  #end
  #end
  #end
}

// What a try at `node` takes of llvmpipe's turns. Lanes share them, and up to 16 may descend at different tries.
fn turns_at(node: u32) -> u32 {
  return ${TRY_TURNS}u + ${PINNED}u + ${ALL_CALLS}u * (job.depth + 16u * (firstLeadingBit(node) - job.depth));
}
