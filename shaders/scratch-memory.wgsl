// The words that a large program computes with, as looped.wgsl lays them out.

#if IN_TEXTURE
// llvmpipe fetches from a buffer one lane at a time, and from a texture eight times as fast.
@group(0) @binding(13) var texels: texture_storage_2d<r32float, read_write>;

fn texel_of(at: i32) -> vec2u { return vec2u(u32(at) % ${ROW}u, u32(at) / ${ROW}u); }
fn fetch(at: i32) -> f32 { return textureLoad(texels, texel_of(at)).x; }
fn put(at: i32, x: f32) { textureStore(texels, texel_of(at), vec4f(x)); }
#else
@group(0) @binding(12) var<storage, read_write> work: array<f32>;

fn fetch(at: i32) -> f32 { return work[at]; }
fn put(at: i32, x: f32) { work[at] = x; }
#end
