// The scratch memory in which a large program, which runs as loops over arrays instead of as straight-line code, keeps
// its constants and its arrays, as one array of f32 words. looped-lane-state.wgsl lays it out. It is a storage buffer
// on a GPU, and a texture on a software adapter.

#if IN_TEXTURE
// The software driver llvmpipe reads a buffer one SIMD lane at a time, and reads a texture eight times as fast.
@group(0) @binding(13) var scratch_texture: texture_storage_2d<r32float, read_write>;

fn scratch_texel(address: i32) -> vec2u {
  return vec2u(u32(address) % ${TEXTURE_SIDE}u, u32(address) / ${TEXTURE_SIDE}u);
}
fn load_scratch(address: i32) -> f32 { return textureLoad(scratch_texture, scratch_texel(address)).x; }
fn store_scratch(address: i32, x: f32) { textureStore(scratch_texture, scratch_texel(address), vec4f(x)); }
#else
@group(0) @binding(12) var<storage, read_write> scratch: array<f32>;

fn load_scratch(address: i32) -> f32 { return scratch[address]; }
fn store_scratch(address: i32, x: f32) { scratch[address] = x; }
#end
