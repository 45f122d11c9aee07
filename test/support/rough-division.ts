// Rewrites the divisions of a kernel to be as inexact as WGSL allows. The software adapters divide exactly.

/**
 * WGSL expressions for a/b. The correctly rounded quotient is within half a unit in the last place, so moving it by two
 * units gives an error of up to 2.5. `portable_opaque` keeps a compiler from restoring the division.
 */
export const ROUGH_DIVISIONS = {
  'a product with the reciprocal': 'a * portable_opaque(1.0 / b)',
  'too small': 'moved_by_units(a / b, -2)',
  'too large': 'moved_by_units(a / b, 2)',
};

/** A division in generated code, or the one from which `portable_div` in shaders/math.wgsl starts. */
const DIVISION = /(let (?:v\d+|reciprocal) = )([^;]*) \/ ([^;]*);/g;

/** Returns a function that replaces the divisions in a kernel's source by one of `ROUGH_DIVISIONS`. */
export const withDivision = (name) => (code) => `${code.replace(DIVISION, '$1rough_div($2, $3);')}
fn moved_by_units(x: f32, units: i32) -> f32 {
  return select(x, bitcast<f32>(bitcast<i32>(x) + units), abs(x) > 1e-37 && abs(x) < 1e37);
}
fn rough_div(a: f32, b: f32) -> f32 { return ${ROUGH_DIVISIONS[name]}; }`;
