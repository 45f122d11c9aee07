// Where a lane keeps the words that its Sobol point gives it.

#if IN_TEXTURE
// As in work.wgsl. A row holds one word of each lane of a group.
@group(0) @binding(14) var points: texture_storage_2d<r32uint, read_write>;

fn texel_at(path: Path, word: u32) -> vec2u {
  return vec2u(path.lane % GROUP, word * (job.plane / GROUP) + path.lane / GROUP);
}

fn own_word(path: Path, word: u32) -> u32 { return textureLoad(points, texel_at(path, word)).x; }
fn keep_word(path: Path, word: u32, bits: u32) { textureStore(points, texel_at(path, word), vec4u(bits)); }
#else
fn word_at(path: Path, word: u32) -> u32 {
  return (FIRST_WORD + word) * job.plane + path.lane;
}

fn own_word(path: Path, word: u32) -> u32 { return lanes[word_at(path, word)]; }
fn keep_word(path: Path, word: u32, bits: u32) { lanes[word_at(path, word)] = bits; }
#end
