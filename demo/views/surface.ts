/** The density over time, as a surface to orbit. Without WebGPU it is drawn as ridges. */
import { mat4, vec3, type Mat4 } from 'wgpu-matrix';
import { openBrowserDevice } from '../../src/hosts/browser/platform.js';
import { formatNumber } from '../../src/report/number-format.js';
import { byId, colour, FONT, onThemeChange, write } from '../dom.js';
import type { Density } from '../protocol.js';
import { showInstead } from './chart.js';
import { meshOf, VERTEX_FLOATS, type Mesh } from './mesh.js';
import { Renderer } from './renderer.js';
import { roundTicks } from './ticks.js';

const HOME = { turn: 0.95, tilt: 0.5, distance: 4.9 };
const MOST_DEVICES = 4;
const KEYS: Record<string, [turn: number, tilt: number, zoom: number]> = {
  ArrowLeft: [0.12, 0, 1],
  ArrowRight: [-0.12, 0, 1],
  ArrowUp: [0, -0.08, 1],
  ArrowDown: [0, 0.08, 1],
  '+': [0, 0, 0.9],
  '=': [0, 0, 0.9],
  '-': [0, 0, 1.1],
};

type Project = (x: number, y: number, z: number) => [number, number];

export class Surface {
  private readonly box = byId('surface');
  private readonly canvas = byId<HTMLCanvasElement>('surface-gpu');
  private readonly overlay = byId<HTMLCanvasElement>('surface-labels');
  private view = HOME;
  private renderer: Renderer | undefined;
  private devices = 0;
  private scene: { mesh: Mesh; density: Density; times: number[]; name: string } | undefined;
  private isStale = false;
  private isDrawing = false;
  private hasPicture = false;

  constructor() {
    const { box } = this;
    box.onpointerdown = ({ pointerId }) => box.setPointerCapture(pointerId);
    box.onpointermove = ({ pointerId, movementX, movementY }) => {
      if (box.hasPointerCapture(pointerId)) this.orbit(-movementX / 120, movementY / 160, 1);
    };
    box.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey || !(event.key in KEYS || event.key === 'Home')) return;
      event.preventDefault();
      if (event.key === 'Home') this.view = HOME;
      this.orbit(...(KEYS[event.key] ?? [0, 0, 1]));
    };
    new ResizeObserver(() => this.invalidate()).observe(box);
    onThemeChange(() => this.invalidate());
    void this.openDevice();
  }

  show(density: Density, times: number[], name: string, isRandom: boolean): void {
    if (density === this.scene?.density) return;
    this.scene = { mesh: meshOf(density), density, times, name };
    write('surface-title', `Density of ${name}`);
    const hint = matchMedia('(pointer: coarse)').matches
      ? 'Drag sideways to orbit.'
      : 'Drag or press the arrow keys to orbit, + and − to zoom.';
    write('surface-note', isRandom ? hint : '');
    showInstead('surface', isRandom ? undefined : `All paths have the same ${name}, so it has no density.`);
    this.invalidate();
  }

  private async openDevice(): Promise<void> {
    this.renderer = undefined;
    this.hasPicture = false;
    const device = this.devices++ < MOST_DEVICES && (await openBrowserDevice());
    if (typeof device === 'object') {
      this.renderer = new Renderer(device, this.canvas);
      void device.lost.then(() => this.openDevice());
    }
    this.canvas.hidden = !this.renderer;
    this.invalidate();
  }

  private orbit(turn: number, tilt: number, zoom: number): void {
    const { view } = this;
    this.view = {
      turn: view.turn + turn,
      tilt: Math.min(Math.max(view.tilt + tilt, 0.05), 1.5),
      distance: Math.min(Math.max(view.distance * zoom, 3), 9),
    };
    this.invalidate();
  }

  /** One drawing at a time, so that frames never queue up on a device that is busy with paths. */
  private invalidate(): void {
    this.isStale = true;
    if (this.isDrawing) return;
    this.isDrawing = true;
    requestAnimationFrame(async () => {
      this.isStale = false;
      // A drawing fails only with its device, and the next device draws again.
      await this.draw()?.catch(() => {});
      this.isDrawing = false;
      if (this.isStale) this.invalidate();
    });
  }

  private camera(aspect: number): Mat4 {
    const { turn, tilt, distance } = this.view;
    const direction = [Math.sin(turn) * Math.cos(tilt), Math.sin(tilt), Math.cos(turn) * Math.cos(tilt)];
    const centre = [0, 0.04, 0];
    const eye = vec3.addScaled(centre, direction, distance * Math.max(1, 1.6 / aspect));
    return mat4.multiply(mat4.perspective(0.5, aspect, 0.5, 40), mat4.lookAt(eye, centre, [0, 1, 0]));
  }

  private draw(): Promise<unknown> | undefined {
    const { clientWidth: width, clientHeight: height } = this.box;
    if (!this.scene || !width || !height) return undefined;
    const size = { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) };
    // Setting a size clears a canvas, even if it is the same.
    Object.assign(this.overlay, size);
    if (this.canvas.width !== size.width || this.canvas.height !== size.height) Object.assign(this.canvas, size);
    const camera = this.camera(width / height);
    const project: Project = (...point) => {
      const [x, y] = vec3.transformMat4(point, camera);
      return [((1 + x) * width) / 2, ((1 - y) * height) / 2];
    };
    const pen = this.overlay.getContext('2d') as CanvasRenderingContext2D;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const { mesh, density, times, name } = this.scene;
    // A device that is busy with paths may take seconds over its first picture.
    if (!this.hasPicture) this.drawRidges(pen, project, mesh);

    // The labels go on the two edges that face the eye.
    const [nearX, nearZ] = [Math.sin(this.view.turn), Math.cos(this.view.turn)].map((side) => (side < 0 ? -1 : 1));
    Object.assign(pen, { font: FONT, textAlign: 'center', textBaseline: 'middle', fillStyle: colour('muted') });
    const [start, end] = [times[0], times[times.length - 1]];
    const label = (low: number, high: number, title: string, at: (share: number) => [number, number]): void => {
      const ticks = roundTicks(low, high);
      ticks.forEach((tick, i) =>
        pen.fillText(
          (i === ticks.length >> 1 ? `${title} = ` : '') + formatNumber(tick, 12),
          ...at((tick - low) / (high - low)),
        ),
      );
    };
    label(start, end, 't', (share) => project(2 * share - 1, -0.04, 1.22 * nearZ));
    label(density.low, density.high, name.slice(0, 12), (share) => project(1.26 * nearX, -0.04, 1 - 2 * share));
    return this.renderer?.draw(mesh, camera).then(() => {
      this.isStale ||= !this.hasPicture;
      this.hasPicture = true;
    });
  }

  private drawRidges(pen: CanvasRenderingContext2D, project: Project, { rows, columns, vertices }: Mesh): void {
    Object.assign(pen, { strokeStyle: colour('accent'), fillStyle: `${colour('card')}d0`, lineJoin: 'round' });
    for (let i = 0; i < rows; i++) {
      const row = Math.sin(this.view.turn) > 0 ? i : rows - 1 - i;
      pen.beginPath();
      for (let column = 0; column < columns; column++) {
        const at = (row * columns + column) * VERTEX_FLOATS;
        pen.lineTo(...project(vertices[at], vertices[at + 1], vertices[at + 2]));
      }
      pen.fill();
      pen.stroke();
    }
  }
}
