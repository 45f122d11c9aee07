/**
 * The demo's 3D view of an observable's density over time, which the user can rotate and zoom. WebGPU draws the surface
 * on one canvas, and a 2D canvas on top of it holds the labels. Without WebGPU, the 2D canvas also shows the density,
 * as one ridge line for each output time.
 */
import { mat4, vec3, type Mat4 } from 'wgpu-matrix';
import { openBrowserDevice } from '../../src/hosts/browser/platform.js';
import { formatNumber } from '../../src/report/number-format.js';
import type { Density } from '../shared/protocol.js';
import { setPlaceholder } from './chart.js';
import { byId, CANVAS_FONT, onThemeChange, setText, themeColour } from './dom.js';
import { buildMesh, FLOATS_PER_VERTEX, type Mesh } from './surface-mesh.js';
import { SurfaceRenderer } from './surface-renderer.js';
import { roundTicks } from './ticks.js';

/** The camera's initial position around the surface. Angles are in radians, and the surface is 2 units wide. */
const INITIAL_VIEW = { azimuth: 0.95, elevation: 0.5, distance: 4.9 };
const ELEVATION_RANGE = { min: 0.05, max: 1.5 };
const DISTANCE_RANGE = { min: 3, max: 9 };
/** The number of pixels of dragging that rotate the view by one radian. */
const PIXELS_PER_RADIAN = { azimuth: 120, elevation: 160 };
/** The changes to the two angles, and the factor on the distance, for each key. */
const KEY_MOVES: Record<string, [azimuth: number, elevation: number, zoom: number]> = {
  ArrowLeft: [0.12, 0, 1],
  ArrowRight: [-0.12, 0, 1],
  ArrowUp: [0, -0.08, 1],
  ArrowDown: [0, 0.08, 1],
  '+': [0, 0, 0.9],
  '=': [0, 0, 0.9],
  '-': [0, 0, 1.1],
};
/** A lost device is replaced until this many have been opened. After that, the ridge lines are drawn instead. */
const MAX_DEVICES = 4;
/** An axis shows at most this many characters of the observable's name. */
const MAX_LABEL_LENGTH = 12;

/** Maps a point of the scene to a position on the canvas, in CSS pixels. */
type Projection = (x: number, y: number, z: number) => [number, number];

/** The data on display. */
interface Scene {
  mesh: Mesh;
  density: Density;
  times: number[];
  /** The name of the observable. */
  name: string;
}

const clamp = (x: number, { min, max }: { min: number; max: number }): number => Math.min(Math.max(x, min), max);

/** Controls the element `#surface` and its two canvases. It draws on its own WebGPU device, not on the solver's. */
export class Surface {
  private readonly container = byId('surface');
  private readonly gpuCanvas = byId<HTMLCanvasElement>('surface-gpu');
  private readonly labelCanvas = byId<HTMLCanvasElement>('surface-labels');
  private view = INITIAL_VIEW;
  private renderer: SurfaceRenderer | undefined;
  private devicesRequested = 0;
  private scene: Scene | undefined;
  /** Whether something has changed since the latest drawing began. */
  private needsRedraw = false;
  /** Whether a drawing is scheduled or in progress. */
  private isDrawing = false;
  /** Whether the current device has finished its first drawing. */
  private hasGpuImage = false;

  constructor() {
    const { container } = this;
    container.onpointerdown = ({ pointerId }) => container.setPointerCapture(pointerId);
    container.onpointermove = ({ pointerId, movementX, movementY }) => {
      if (container.hasPointerCapture(pointerId))
        this.moveCamera(-movementX / PIXELS_PER_RADIAN.azimuth, movementY / PIXELS_PER_RADIAN.elevation, 1);
    };
    container.onkeydown = (event) => this.onKeyDown(event);
    new ResizeObserver(() => this.scheduleRedraw()).observe(container);
    onThemeChange(() => this.scheduleRedraw());
    void this.openDevice();
  }

  /** Shows the density of the observable `name`. If it is not random, a sentence takes the place of the surface. */
  show(density: Density, times: number[], name: string, isRandom: boolean): void {
    if (density === this.scene?.density) return;
    this.scene = { mesh: buildMesh(density), density, times, name };
    setText('surface-title', `Density of ${name}`);
    const hint = matchMedia('(pointer: coarse)').matches
      ? 'Drag sideways to rotate.'
      : 'Drag or use the arrow keys to rotate, and + and − to zoom.';
    setText('surface-note', isRandom ? hint : '');
    setPlaceholder('surface', isRandom ? undefined : `All paths have the same ${name}, so it has no density.`);
    this.scheduleRedraw();
  }

  private async openDevice(): Promise<void> {
    this.renderer = undefined;
    this.hasGpuImage = false;
    this.devicesRequested++;
    const device = this.devicesRequested <= MAX_DEVICES ? await openBrowserDevice() : undefined;
    if (typeof device === 'object') {
      this.renderer = new SurfaceRenderer(device, this.gpuCanvas);
      void device.lost.then(() => this.openDevice());
    }
    this.gpuCanvas.hidden = !this.renderer;
    this.scheduleRedraw();
  }

  private onKeyDown(event: KeyboardEvent): void {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === 'Home') {
      event.preventDefault();
      this.view = INITIAL_VIEW;
      this.scheduleRedraw();
    } else if (event.key in KEY_MOVES) {
      event.preventDefault();
      this.moveCamera(...KEY_MOVES[event.key]);
    }
  }

  private moveCamera(azimuthChange: number, elevationChange: number, zoom: number): void {
    const { azimuth, elevation, distance } = this.view;
    this.view = {
      azimuth: azimuth + azimuthChange,
      elevation: clamp(elevation + elevationChange, ELEVATION_RANGE),
      distance: clamp(distance * zoom, DISTANCE_RANGE),
    };
    this.scheduleRedraw();
  }

  /** Allows only one drawing at a time, so that drawings do not pile up on a GPU that is busy computing paths. */
  private scheduleRedraw(): void {
    this.needsRedraw = true;
    if (this.isDrawing) return;
    this.isDrawing = true;
    requestAnimationFrame(async () => {
      this.needsRedraw = false;
      // A drawing fails only if its device is lost, and opening the next device triggers another drawing.
      await this.draw()?.catch(() => {});
      this.isDrawing = false;
      if (this.needsRedraw) this.scheduleRedraw();
    });
  }

  /** Returns the view-projection matrix for a canvas whose width is `aspect` times its height. */
  private cameraMatrix(aspect: number): Mat4 {
    const { azimuth, elevation, distance } = this.view;
    const direction = [
      Math.sin(azimuth) * Math.cos(elevation),
      Math.sin(elevation),
      Math.cos(azimuth) * Math.cos(elevation),
    ];
    const centre = [0, 0.04, 0];
    // On a narrow canvas, the camera moves back so that the whole surface stays in view.
    const eye = vec3.addScaled(centre, direction, distance * Math.max(1, 1.6 / aspect));
    return mat4.multiply(mat4.perspective(0.5, aspect, 0.5, 40), mat4.lookAt(eye, centre, [0, 1, 0]));
  }

  /** Draws both canvases. If the GPU takes part, returns a promise that resolves when it has finished. */
  private draw(): Promise<unknown> | undefined {
    const { scene, gpuCanvas, labelCanvas } = this;
    const { clientWidth: width, clientHeight: height } = this.container;
    if (!scene || !width || !height) return undefined;
    const size = { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) };
    // Setting a canvas's size clears it, even if the size is unchanged. That is wanted only for the labels.
    Object.assign(labelCanvas, size);
    if (gpuCanvas.width !== size.width || gpuCanvas.height !== size.height) Object.assign(gpuCanvas, size);
    const camera = this.cameraMatrix(width / height);
    const project: Projection = (...point) => {
      const [x, y] = vec3.transformMat4(point, camera);
      return [((1 + x) * width) / 2, ((1 - y) * height) / 2];
    };
    const context = labelCanvas.getContext('2d') as CanvasRenderingContext2D;
    context.scale(devicePixelRatio, devicePixelRatio);
    // A GPU that is busy computing paths may take seconds over its first image, so the ridge lines stand in for it.
    if (!this.hasGpuImage) this.drawRidges(context, project, scene.mesh);
    this.drawLabels(context, project, scene);
    return this.renderer?.draw(scene.mesh, camera).then(() => {
      // After the first image, one more drawing removes the ridge lines.
      if (!this.hasGpuImage) this.needsRedraw = true;
      this.hasGpuImage = true;
    });
  }

  /** Labels the time axis and the observable's axis, just outside the two edges that face the camera. */
  private drawLabels(context: CanvasRenderingContext2D, project: Projection, { density, times, name }: Scene): void {
    context.font = CANVAS_FONT;
    context.textAlign = 'center';
    context.textBaseline = 'middle';
    context.fillStyle = themeColour('muted');
    const labelAxis = (low: number, high: number, title: string, at: (fraction: number) => [number, number]): void => {
      const ticks = roundTicks(low, high);
      ticks.forEach((tick, i) => {
        const prefix = i === Math.floor(ticks.length / 2) ? `${title} = ` : '';
        context.fillText(prefix + formatNumber(tick, 12), ...at((tick - low) / (high - low)));
      });
    };
    const nearX = Math.sin(this.view.azimuth) < 0 ? -1 : 1;
    const nearZ = Math.cos(this.view.azimuth) < 0 ? -1 : 1;
    const title = name.slice(0, MAX_LABEL_LENGTH);
    labelAxis(times[0], times[times.length - 1], 't', (fraction) => project(2 * fraction - 1, -0.04, 1.22 * nearZ));
    labelAxis(density.low, density.high, title, (fraction) => project(1.26 * nearX, -0.04, 1 - 2 * fraction));
  }

  /** Draws each row of the mesh as a filled curve, from back to front so that nearer rows cover farther ones. */
  private drawRidges(context: CanvasRenderingContext2D, project: Projection, { rows, columns, vertices }: Mesh): void {
    context.strokeStyle = themeColour('accent');
    // The suffix is an alpha value, which makes the fill slightly transparent.
    context.fillStyle = `${themeColour('card')}d0`;
    context.lineJoin = 'round';
    for (let i = 0; i < rows; i++) {
      const row = Math.sin(this.view.azimuth) > 0 ? i : rows - 1 - i;
      context.beginPath();
      for (let column = 0; column < columns; column++) {
        const offset = (row * columns + column) * FLOATS_PER_VERTEX;
        context.lineTo(...project(vertices[offset], vertices[offset + 1], vertices[offset + 2]));
      }
      context.fill();
      context.stroke();
    }
  }
}
