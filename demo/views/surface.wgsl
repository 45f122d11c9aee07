// The shaders of the demo's density surface. It is coloured by height, lit from above, and marked with contour lines.

struct Scene {
  // The view-projection matrix.
  camera: mat4x4f,
  // The colours at the floor, at about half height, and at the top.
  floor_colour: vec4f,
  middle_colour: vec4f,
  peak_colour: vec4f,
}

@group(0) @binding(0) var<uniform> scene: Scene;

struct SurfacePoint {
  @builtin(position) position: vec4f,
  @location(0) normal: vec3f,
  // The height as a fraction of the greatest height.
  @location(1) height: f32,
}

@vertex
fn vertex_main(@location(0) position: vec3f, @location(1) normal: vec3f, @location(2) height: f32) -> SurfacePoint {
  return SurfacePoint(scene.camera * vec4f(position, 1), normal, height);
}

// The constants here were chosen for appearance.
@fragment
fn fragment_main(point: SurfacePoint) -> @location(0) vec4f {
  let lower_colour = mix(scene.floor_colour.rgb, scene.middle_colour.rgb, smoothstep(0, 0.45, point.height));
  let colour = mix(lower_colour, scene.peak_colour.rgb, smoothstep(0.4, 1, point.height));
  // The lighting is ambient, plus diffuse light from one direction.
  let light = 0.7 + 0.34 * max(dot(normalize(point.normal), normalize(vec3f(0.4, 0.8, 0.45))), 0);
  // There is a contour at each tenth of the height. Dividing by fwidth gives the distance to the nearest in pixels.
  let tenths = point.height * 10;
  let contour = 1 - smoothstep(0, 1.2, abs(fract(tenths + 0.5) - 0.5) / max(fwidth(tenths), 1e-4));
  // The flat floor and the clipped top lie exactly on contours, so none are drawn there.
  let is_slope = step(0.05, point.height) * step(point.height, 0.95);
  return vec4f(min(colour * light + 0.16 * contour * is_slope, vec3f(1)), 1);
}
