// Loads and stores the words that a path derives from its Sobol point. sobol-coordinates.wgsl computes these words, and
// sobol.wgsl uses them. On a GPU they are further planes of the buffer `lanes`, where a plane has one word for every
// lane (path). On a software adapter they are in a texture, which is much faster to read there (see
// scratch-memory.wgsl).

#if IN_TEXTURE
// A row of the texture holds one word of each of ROW_LANES lanes.
const ROW_LANES = ${TEXTURE_SIDE}u;
@group(0) @binding(14) var sobol_texture: texture_storage_2d<r32uint, read_write>;

fn sobol_texel(path: Path, word: u32) -> vec2u {
  return vec2u(path.lane % ROW_LANES, word * (job.plane_length / ROW_LANES) + path.lane / ROW_LANES);
}

fn load_sobol_word(path: Path, word: u32) -> u32 { return textureLoad(sobol_texture, sobol_texel(path, word)).x; }
fn store_sobol_word(path: Path, word: u32, bits: u32) {
  textureStore(sobol_texture, sobol_texel(path, word), vec4u(bits));
}
#else
fn sobol_word_index(path: Path, word: u32) -> u32 {
  return (FIRST_SOBOL_PLANE + word) * job.plane_length + path.lane;
}

fn load_sobol_word(path: Path, word: u32) -> u32 { return lanes[sobol_word_index(path, word)]; }
fn store_sobol_word(path: Path, word: u32, bits: u32) { lanes[sobol_word_index(path, word)] = bits; }
#end
