// The noise source in which every path is independent. Each noise source defines the following type and functions,
// through which brownian-tree.wgsl lets it alter the random numbers that a path gets from the Philox generator. This
// source leaves them unchanged.

// Identifies a path. `sample` holds the low and high words of the index that goes into its Philox counters.
struct Path { sample: vec2u }

// A lane is the place of a path in the device's buffers.
fn path_of(lane: u32) -> Path { return Path(sample_index(lane)); }

// Returns the factor by which the path multiplies the normals of its Brownian motion, given their standard deviation.
fn signed_scale(path: Path, scale: f32) -> f32 { return scale; }

// Returns the bits of the path's uniform variate at a position of a stream (one sequence of random numbers within a
// path), given Philox's word.
fn variate_bits(path: Path, stream: u32, position: u32, word: u32) -> u32 { return word; }

// Returns the path's normal variate at a position of a stream, given Philox's normal z.
fn variate_normal(path: Path, stream: u32, position: u32, z: f32) -> f32 { return z; }
