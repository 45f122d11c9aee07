// Elementary functions that WGSL lacks, or that it allows a driver to compute too inaccurately. For example, its `sin`
// and `cos` need only be right to 2^-11. These versions are accurate to about 1e-7, and mostly use fitted polynomials.
// The code that src/symbolic/emit.ts generates calls the functions whose names start with `portable_`.

// Returns whether |x| < 2^125. It tests the bits, because a compiler may assume that no float is NaN or infinite.
fn portable_finite(x: f32) -> bool {
  return (bitcast<u32>(x) & 0x7fffffffu) < 0x7e000000u;
}

// Requires x > 0. It writes x = 2^exponent (1 + f), with 1 + f between sqrt(1/2) and sqrt(2), and uses a polynomial for
// log(1 + f). The constant 0x3f3504f3 holds the bits of sqrt(1/2).
fn portable_log(x: f32) -> f32 {
  let bits = bitcast<i32>(x);
  let exponent = (bits - 0x3f3504f3) >> 23u;
  let f = bitcast<f32>(bits - (exponent << 23u)) - 1.0;
  let f2 = f * f;
  let low_terms = (-0.4999999713 + 0.3333367061 * f) + f2 * (-0.2500114768 + 0.1997204971 * f);
  let high_terms = (-0.1658848853 + 0.1483478684 * f) + f2 * (-0.1415964702 + 0.08787265512 * f);
  return f32(exponent) * 0.6931471806 + (f + f2 * (low_terms + f2 * f2 * high_terms));
}

// Unlike WGSL's `pow`, this is defined for a base of 0, and for a negative base. The caller has checked that a negative
// base has an integer exponent. 3e38 stands for infinity.
fn portable_pow(base: f32, exponent: f32) -> f32 {
  let power_of_zero = select(select(3e38, 1.0, exponent == 0.0), 0.0, exponent > 0.0);
  let magnitude = select(exp(exponent * portable_log(abs(base))), power_of_zero, base == 0.0);
  return select(magnitude, -magnitude, (base < 0.0) & (fract(0.5 * exponent) != 0.0));
}

// Returns (sin x, cos x) for |x| <= pi/2.
fn reduced_sin_cos(x: f32) -> vec2f {
  let x2 = x * x;
  let sine = x + x * x2 * (-0.1666665795 + x2 * (0.008333050171 + x2 * (-0.0001980901741 + x2 * 2.605107634e-6)));
  let cosine = 1.0 + x2 * (-0.4999999231 + x2 * (0.04166566916 + x2 * (-0.001386861077 + x2 * 2.34760866e-5)));
  return vec2f(sine, cosine);
}

// Returns (sin x, cos x) for any x. It subtracts the nearest multiple n of pi, and negates both results if n is odd.
// For accuracy, pi is subtracted in two parts, which `portable_opaque` stops the compiler from merging.
fn sin_cos(x: f32) -> vec2f {
  let n = round(x * 0.3183098862);
  let reduced = reduced_sin_cos(portable_opaque(x - n * 3.140625) - n * 9.676535898e-4);
  return select(reduced, -reduced, fract(0.5 * n) != 0.0);
}

fn portable_sin(x: f32) -> f32 {
  return sin_cos(x).x;
}

fn portable_cos(x: f32) -> f32 {
  return sin_cos(x).y;
}

fn portable_tan(x: f32) -> f32 {
  let sine_and_cosine = sin_cos(x);
  return sine_and_cosine.x / sine_and_cosine.y;
}

// Uses the Taylor series for |x| < 1/2, where the difference of the exponentials would lose digits.
fn portable_sinh(x: f32) -> f32 {
  let x2 = x * x;
  let series = x + x * x2 * (0.1666666667 + x2 * (0.008333333333 + x2 * 0.0001984126984));
  return select(0.5 * (exp(x) - exp(-x)), series, x2 < 0.25);
}

fn portable_cosh(x: f32) -> f32 {
  return 0.5 * (exp(x) + exp(-x));
}

// The argument is clamped to avoid overflow. Beyond 10, the result rounds to 1 in f32 anyway.
fn portable_tanh(x: f32) -> f32 {
  let clamped = clamp(x, -10.0, 10.0);
  return portable_sinh(clamped) / portable_cosh(clamped);
}

// Uses a polynomial on [0, 1], and atan(x) = pi/2 - atan(1/x) for x > 1.
fn portable_atan(x: f32) -> f32 {
  let r = min(abs(x), 1.0) / max(abs(x), 1.0);
  let r2 = r * r;
  let high_terms =
    0.1061837063 + r2 * (-0.07456854815 + r2 * (0.04213762346 + r2 * (-0.01573124904 + r2 * 0.002766283482)));
  let angle = r + r * r2 * (-0.3333303671 + r2 * (0.1999187203 + r2 * (-0.1419779779 + r2 * high_terms)));
  return sign(x) * select(angle, 1.570796327 - angle, abs(x) > 1.0);
}

// Returns a/b rounded to the nearest f32, so a quotient that f32 can represent is exact. WGSL's own division may be off
// by 2.5 units in the last place, and 123/41 may then be less than 3.
//
// It divides the significands as integers, which no compiler may rearrange. With B <= A < 2B, the significand of the
// result is the integer Q nearest to 2^23 A/B. The first estimate of Q is within 8 of that, so the remainder
// 2^23 A - QB is below 2^27 in size, and arithmetic modulo 2^32 gives it exactly. The remainder then corrects Q.
fn portable_div(a: f32, b: f32) -> f32 {
  let bits = bitcast<vec2i>(vec2f(a, b));
  let exponents = (bits >> vec2u(23u)) & vec2i(0xff);
  let significands = (bits & vec2i(0x7fffff)) | vec2i(0x800000);
  let divisor = significands.y;
  let shift = u32(significands.x < divisor);
  let dividend = significands.x << shift;

  let reciprocal = 1.0 / f32(divisor);
  let estimate = i32(f32(dividend) * reciprocal * 8388608.0);
  let improved = estimate + i32(round(f32((dividend << 23u) - estimate * divisor) * reciprocal));
  let remainder = (dividend << 23u) - improved * divisor;
  let significand = improved + i32(2 * remainder > divisor) - i32(2 * remainder < -divisor);

  // Adding the significand also adds its leading bit to the exponent, so the exponent is lowered by 1 first.
  let exponent = exponents.x - exponents.y + 127 - i32(shift);
  let magnitude = bitcast<f32>(((exponent - 1) << 23u) + significand);
  // The device's division handles zeros, subnormal numbers, infinities and overflow.
  let all_exponents = vec3i(exponents, exponent);
  let are_normal = all((all_exponents > vec3i(0)) & (all_exponents < vec3i(0xff)));
  return select(a / b, select(magnitude, -magnitude, (bits.x ^ bits.y) < 0), are_normal);
}
