// Loads and stores the words that a path derives from its Sobol point. sobol-coordinates.wgsl computes these words, and
// sobol.wgsl uses them. On a GPU they are further planes of the buffer `lanes`, where a plane has one word for every
// lane (path). On a software adapter they are in a texture, which is much faster to read there (see
// scratch-memory.wgsl).

#if IN_TEXTURE
// The texture is one long array, in rows of this many words. The words of TILE_LANES lanes, which a processor runs
// together, are next to each other in it.
const ROW_WORDS = ${TEXTURE_SIDE}u;
const TILE_LANES = 8u;
@group(0) @binding(14) var sobol_texture: texture_storage_2d<r32uint, read_write>;

fn sobol_texel(path: Path, word: u32) -> vec2u {
  let index = (path.lane / TILE_LANES * job.sobol_words + word) * TILE_LANES + path.lane % TILE_LANES;
  return vec2u(index % ROW_WORDS, index / ROW_WORDS);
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
