// Reads samples from `values` for the kernels that sum a statistic or count it in a histogram. A sample is one path, or
// an antithetic pair. A lane holds one path, and a channel is an observable or one of its sensitivities. An operand is
// the list of channels that the statistic combines: for example one channel for its moments, or two for a covariance.
// See `Reduction` in src/statistics/reduction.ts.

// The values of a sample, ordered by path and then by the operand's channels.
alias Sample = array<f32, SAMPLE_SIZE * ${OPERAND_CHANNELS}>;

// For each channel of the current operand: the index at which its row of `values` starts.
var<private> value_rows: array<u32, ${OPERAND_CHANNELS}>;
// For each channel of the current operand: its shift, and the reciprocal of its unit.
var<private> standardisation: array<vec2f, ${OPERAND_CHANNELS}>;

// Selects the operand and the output that the functions below read. `index` is output * job.operand_count + operand.
// The parameter set must have been selected already.
fn select_operand(index: u32) {
  let output = index / job.operand_count;
  #each c OPERAND_CHANNELS
  let channel$c = operands[job.operands_at + index % job.operand_count * ${OPERAND_CHANNELS}u + $c];
  value_rows[$c] = (output * ${CHANNELS}u + channel$c) * job.columns;
  #if STANDARDISES_FROM_OPERANDS
  let at$c = job.standardisation_at + 2u * ((set_index * job.output_count + output) * ${CHANNELS}u + channel$c);
  standardisation[$c] = bitcast<vec2f>(vec2u(operands[at$c], operands[at$c + 1u]));
  #else
  standardisation[$c] = table[job.output_rows_at + output * ${OUTPUT_VECTORS}u + channel$c].xy;
  #end
  #end
}

// Returns whether `lane` is the first lane of a sample, and has a value. Values are stored with their bits inverted,
// and a word of 0 means "no value".
fn starts_sample(lane: u32) -> bool {
  return (lane < end_lane) & (lane % SAMPLE_SIZE == 0u) & (values[value_rows[0] + lane] != 0u);
}

// Returns (value - shift) / unit for the sample that starts at `lane`, or zeros if none starts there.
fn sample_at(lane: u32) -> Sample {
  var x: Sample;
  #each m SAMPLE_SIZE
  #each c OPERAND_CHANNELS
  x[$m * ${OPERAND_CHANNELS} + $c] = select(
    0.0,
    (bitcast<f32>(~values[value_rows[$c] + lane + $m]) - standardisation[$c].x) * standardisation[$c].y,
    starts_sample(lane)
  );
  #end
  #end
  return x;
}
