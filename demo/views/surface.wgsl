// A height field, coloured by height and lit from above.
struct Scene {
  camera: mat4x4f,
  low: vec4f,
  high: vec4f,
  peak: vec4f,
}

@group(0) @binding(0) var<uniform> scene: Scene;

struct Point {
  @builtin(position) position: vec4f,
  @location(0) normal: vec3f,
  @location(1) level: f32,
}

@vertex
fn place(@location(0) position: vec3f, @location(1) normal: vec3f, @location(2) level: f32) -> Point {
  return Point(scene.camera * vec4f(position, 1), normal, level);
}

@fragment
fn shade(point: Point) -> @location(0) vec4f {
  let lower = mix(scene.low.rgb, scene.high.rgb, smoothstep(0, 0.45, point.level));
  let tint = mix(lower, scene.peak.rgb, smoothstep(0.4, 1, point.level));
  let light = 0.7 + 0.34 * max(dot(normalize(point.normal), normalize(vec3f(0.4, 0.8, 0.45))), 0);
  let bands = point.level * 10;
  let contour = 1 - smoothstep(0, 1.2, abs(fract(bands + 0.5) - 0.5) / max(fwidth(bands), 1e-4));
  let isSlope = step(0.05, point.level) * step(point.level, 0.95);
  return vec4f(min(tint * light + 0.16 * contour * isSlope, vec3f(1)), 1);
}
