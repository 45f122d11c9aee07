// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).
//
// WGSL has no 64-bit product, so the upper word is built from 16-bit halves. The carry out of the lowest partial
// product follows from the lower word, which saves that product.

fn multiply_0(a: u32) -> vec2u {
  let lower = a * 0xd2511f53u;
  let middle = (a >> 16u) * 0x1f53u + (a & 0xffffu) * 0xd251u + 0xffffu - (lower >> 16u);
  return vec2u((a >> 16u) * 0xd251u + (middle >> 16u), lower);
}

// 0xcd9e8d57 is 2^32 - 0x326172a9, and the halves of the latter are small enough for `middle` not to overflow.
fn multiply_1(a: u32) -> vec2u {
  let lower = a * 0xcd9e8d57u;
  let middle = (a >> 16u) * 0x72a9u + (a & 0xffffu) * 0x3261u + (lower >> 16u) + 0xffffu;
  return vec2u(a - (a >> 16u) * 0x3261u - (middle >> 16u), lower);
}

fn philox_round(c: vec4u, key: vec2u) -> vec4u {
  let a = multiply_0(c.x);
  let b = multiply_1(c.z);
  return vec4u(b.x ^ c.y ^ key.x, b.y, a.x ^ c.w ^ key.y, a.y);
}

alias RoundKeys = array<vec2u, 10>;

fn round_keys(seed: vec2u) -> RoundKeys {
  var keys: RoundKeys;
  var key = seed;
  #each round 10
  keys[$round] = key;
  key += vec2u(0x9e3779b9u, 0xbb67ae85u);
  #end
  return keys;
}

// Two counters at once, round by round: a round waits on its multiplications, and the other fills that time.
// The compiler drops a result that is not used.
fn philox_pair(first: vec4u, second: vec4u, keys: RoundKeys) -> array<vec4u, 2> {
  var a = first;
  var b = second;
  #each round 10
  a = philox_round(a, keys[$round]);
  b = philox_round(b, keys[$round]);
  #end
  return array(a, b);
}

fn philox(counter: vec4u, seed: vec2u) -> vec4u {
  return philox_pair(counter, counter, round_keys(seed))[0];
}
