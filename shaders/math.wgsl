// Functions that WGSL lacks, or that it lets a driver compute too roughly. All are good to about 1e-7.

// Tests the bits, since a compiler may assume that no float is NaN or infinite. The limit is 2^125.
fn portable_finite(x: f32) -> bool {
  return (bitcast<u32>(x) & 0x7fffffffu) < 0x7e000000u;
}

// For x > 0.
fn portable_log(x: f32) -> f32 {
  let bits = bitcast<i32>(x);
  let exponent = (bits - 0x3f3504f3) >> 23u;
  let f = bitcast<f32>(bits - (exponent << 23u)) - 1.0;
  let s = f * f;
  let low = (-0.4999999713 + 0.3333367061 * f) + s * (-0.2500114768 + 0.1997204971 * f);
  let high = (-0.1658848853 + 0.1483478684 * f) + s * (-0.1415964702 + 0.08787265512 * f);
  return f32(exponent) * 0.6931471806 + (f + s * (low + s * s * high));
}

// A negative base has a whole exponent here; the caller has tested that.
fn portable_pow(base: f32, exponent: f32) -> f32 {
  let of_zero = select(select(3e38, 1.0, exponent == 0.0), 0.0, exponent > 0.0);
  let size = select(exp(exponent * portable_log(abs(base))), of_zero, base == 0.0);
  return select(size, -size, (base < 0.0) & (fract(0.5 * exponent) != 0.0));
}

// The sine and the cosine, for |x| <= pi/2.
fn half_turn(x: f32) -> vec2f {
  let s = x * x;
  let sine = x + x * s * (-0.1666665795 + s * (0.008333050171 + s * (-0.0001980901741 + s * 2.605107634e-6)));
  let cosine = 1.0 + s * (-0.4999999231 + s * (0.04166566916 + s * (-0.001386861077 + s * 2.34760866e-5)));
  return vec2f(sine, cosine);
}

fn any_turn(x: f32) -> vec2f {
  let halves = round(x * 0.3183098862);
  let both = half_turn(portable_opaque(x - halves * 3.140625) - halves * 9.676535898e-4);
  return select(both, -both, fract(0.5 * halves) != 0.0);
}

fn portable_sin(x: f32) -> f32 {
  return any_turn(x).x;
}

fn portable_cos(x: f32) -> f32 {
  return any_turn(x).y;
}

fn portable_tan(x: f32) -> f32 {
  let both = any_turn(x);
  return both.x / both.y;
}

fn portable_sinh(x: f32) -> f32 {
  let s = x * x;
  let series = x + x * s * (0.1666666667 + s * (0.008333333333 + s * 0.0001984126984));
  return select(0.5 * (exp(x) - exp(-x)), series, s < 0.25);
}

fn portable_cosh(x: f32) -> f32 {
  return 0.5 * (exp(x) + exp(-x));
}

fn portable_tanh(x: f32) -> f32 {
  let near = clamp(x, -10.0, 10.0);
  return portable_sinh(near) / portable_cosh(near);
}

fn portable_atan(x: f32) -> f32 {
  let r = min(abs(x), 1.0) / max(abs(x), 1.0);
  let s = r * r;
  let high = 0.1061837063 + s * (-0.07456854815 + s * (0.04213762346 + s * (-0.01573124904 + s * 0.002766283482)));
  let angle = r + r * s * (-0.3333303671 + s * (0.1999187203 + s * (-0.1419779779 + s * high)));
  return sign(x) * select(angle, 1.570796327 - angle, abs(x) > 1.0);
}
