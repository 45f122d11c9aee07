// The counter-based random number generator Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). It maps a counter of
// four words and a key of two words to four random words.
//
// Each round needs two 64-bit products, which WGSL lacks, so their high words are built from 16-bit halves. The carry
// out of the lowest partial product can be deduced from the low word, which saves that multiplication.

// Returns the high and low words of a * 0xd2511f53.
fn multiply_by_m0(a: u32) -> vec2u {
  let low_word = a * 0xd2511f53u;
  let middle = (a >> 16u) * 0x1f53u + (a & 0xffffu) * 0xd251u + 0xffffu - (low_word >> 16u);
  return vec2u((a >> 16u) * 0xd251u + (middle >> 16u), low_word);
}

// Returns the high and low words of a * 0xcd9e8d57. That multiplier is 2^32 - 0x326172a9, and the halves of the latter
// are small enough that `middle` does not overflow.
fn multiply_by_m1(a: u32) -> vec2u {
  let low_word = a * 0xcd9e8d57u;
  let middle = (a >> 16u) * 0x72a9u + (a & 0xffffu) * 0x3261u + (low_word >> 16u) + 0xffffu;
  return vec2u(a - (a >> 16u) * 0x3261u - (middle >> 16u), low_word);
}

fn philox_round(state: vec4u, key: vec2u) -> vec4u {
  let a = multiply_by_m0(state.x);
  let b = multiply_by_m1(state.z);
  return vec4u(b.x ^ state.y ^ key.x, b.y, a.x ^ state.w ^ key.y, a.y);
}

alias RoundKeys = array<vec2u, 10>;

// Returns the key of each round. They depend only on the seed, so a kernel computes them once.
fn round_keys(seed: vec2u) -> RoundKeys {
  var keys: RoundKeys;
  var key = seed;
  #each round 10
  keys[$round] = key;
  key += vec2u(0x9e3779b9u, 0xbb67ae85u);
  #end
  return keys;
}

// Runs Philox on two counters with their rounds interleaved, so that one can proceed while the other waits for its
// multiplications. If the caller ignores one result, the compiler drops its work.
fn philox_pair(first_counter: vec4u, second_counter: vec4u, keys: RoundKeys) -> array<vec4u, 2> {
  var a = first_counter;
  var b = second_counter;
  #each round 10
  a = philox_round(a, keys[$round]);
  b = philox_round(b, keys[$round]);
  #end
  return array(a, b);
}

// Returns the four random words of one counter.
fn philox(counter: vec4u, seed: vec2u) -> vec4u {
  return philox_pair(counter, counter, round_keys(seed))[0];
}
