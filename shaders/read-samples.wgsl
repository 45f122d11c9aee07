// Reads `values` for a reduction of src/statistics/statistic.ts. id.y counts outputs, and within each the operands.

alias Sample = array<f32, SAMPLE_SIZE * ${ARITY}>;

// For each channel of an operand: where its row of `values` starts, its shift, and the reciprocal of its unit.
var<private> rows: array<u32, ${ARITY}>;
var<private> standards: array<vec2f, ${ARITY}>;

fn choose_operand(y: u32) {
  let output = y / job.operands;
  #each c ARITY
  let channel$c = operands[job.operands_at + y % job.operands * ${ARITY}u + $c];
  rows[$c] = (output * ${CHANNELS}u + channel$c) * job.columns;
  #if LOOPED
  let at$c = job.standards_at + 2u * (output * ${CHANNELS}u + channel$c);
  standards[$c] = bitcast<vec2f>(vec2u(operands[at$c], operands[at$c + 1u]));
  #else
  standards[$c] = table[job.output_table + output * ${OUTPUT_VECTORS}u + channel$c].xy;
  #end
  #end
}

fn starts_sample(lane: u32) -> bool {
  return (lane < job.count) & (lane % SAMPLE_SIZE == 0u) & (values[rows[0] + lane] != 0u);
}

// The standardised values of the sample that starts at `lane`; zeros if none does.
fn sample_at(lane: u32) -> Sample {
  var x: Sample;
  #each m SAMPLE_SIZE
  #each c ARITY
  x[$m * ${ARITY} + $c] = select(0.0, (bitcast<f32>(~values[rows[$c] + lane + $m]) - standards[$c].x) * standards[$c].y, starts_sample(lane));
  #end
  #end
  return x;
}
