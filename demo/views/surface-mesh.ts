/**
 * Converts a density to the triangle mesh of the demo's 3D surface. The mesh is a height field over the square from -1
 * to 1, in which time increases along x, the observable increases along -z, and the density is the height y.
 */
import { vec3 } from 'wgpu-matrix';
import type { Density } from '../shared/protocol.js';

/** The height of the surface's highest point. */
const MAX_HEIGHT = 0.9;

/** The numbers in each vertex: three for its position, three for its normal, and its height relative to the highest. */
export const FLOATS_PER_VERTEX = 7;

/** A grid of vertices, with a row for each output time and a column for each bin of the density. */
export interface Mesh {
  readonly rows: number;
  readonly columns: number;
  /** The vertices, row by row. */
  readonly vertices: Float32Array<ArrayBuffer>;
  /** The indices of the three vertices of each triangle. */
  readonly indices: Uint32Array<ArrayBuffer>;
}

/** Builds the mesh of a density. */
export function buildMesh({ fractions, bins: columns }: Density): Mesh {
  const rows = fractions.length / columns;
  // Paths that start from one point make a spike, which would dwarf the rest. The scale therefore ignores the first
  // tenth of the output times, and any higher values are clipped.
  const peak = fractions.subarray(Math.ceil(rows / 10) * columns).reduce((a, b) => Math.max(a, b), 0) || 1;
  const clampIndex = (i: number, count: number): number => Math.min(Math.max(i, 0), count - 1);
  const relativeHeight = (row: number, column: number): number =>
    Math.min(fractions[clampIndex(row, rows) * columns + clampIndex(column, columns)] / peak, 1);

  const vertices = new Float32Array(rows * columns * FLOATS_PER_VERTEX);
  const indices: number[] = [];
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const height = relativeHeight(row, column);
      const position = [(2 * row) / (rows - 1) - 1, MAX_HEIGHT * height, 1 - (2 * column + 1) / columns];
      // The slopes are central differences. Vertices are about 2 / rows apart in x, and 2 / columns apart in z.
      const timeSlope = ((relativeHeight(row + 1, column) - relativeHeight(row - 1, column)) * MAX_HEIGHT * rows) / 4;
      const valueSlope =
        ((relativeHeight(row, column + 1) - relativeHeight(row, column - 1)) * MAX_HEIGHT * columns) / 4;
      const normal = vec3.normalize([-timeSlope, 1, valueSlope]);
      const i = row * columns + column;
      vertices.set([...position, ...normal, height], i * FLOATS_PER_VERTEX);
      // Two triangles cover the square between this vertex and those of the previous row and column.
      if (row && column) indices.push(i, i - 1, i - columns, i - 1, i - columns - 1, i - columns);
    }
  }
  return { rows, columns, vertices, indices: Uint32Array.from(indices) };
}
