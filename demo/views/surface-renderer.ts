/** Draws the mesh of the demo's density surface on a canvas with WebGPU, using the shaders in surface.wgsl. */
import type { Mat4 } from 'wgpu-matrix';
import { themeColour } from './dom.js';
import { FLOATS_PER_VERTEX, type Mesh } from './surface-mesh.js';
import shaderCode from './surface.wgsl';

/** The number of samples in each pixel, for antialiasing. */
const SAMPLE_COUNT = 4;
const DEPTH_FORMAT: GPUTextureFormat = 'depth24plus';

/** The position, the normal and the relative height of a vertex, as `buildMesh` lays them out. */
const VERTEX_ATTRIBUTES: GPUVertexAttribute[] = [
  { format: 'float32x3', offset: 0, shaderLocation: 0 },
  { format: 'float32x3', offset: 12, shaderLocation: 1 },
  { format: 'float32', offset: 24, shaderLocation: 2 },
];

/** Returns a theme colour as its red, green, blue and alpha components, each from 0 to 1. */
function themeRgba(name: string): number[] {
  const hex = themeColour(name);
  const component = (offset: number): number => parseInt(hex.slice(offset, offset + 2), 16) / 255;
  return [component(1), component(3), component(5), 1];
}

/** A render pipeline for one canvas on one device. */
export class SurfaceRenderer {
  private readonly format = navigator.gpu.getPreferredCanvasFormat();
  private readonly context: GPUCanvasContext;
  private readonly pipeline: GPURenderPipeline;
  /** The multisampled textures that are drawn into. They are kept until the size of the canvas changes. */
  private targets: { colour: GPUTexture; depth: GPUTexture } | undefined;

  constructor(
    private readonly device: GPUDevice,
    canvas: HTMLCanvasElement,
  ) {
    const { format } = this;
    this.context = canvas.getContext('webgpu') as GPUCanvasContext;
    this.context.configure({ device, format, alphaMode: 'premultiplied' });
    const module = device.createShaderModule({ code: shaderCode });
    const arrayStride = Float32Array.BYTES_PER_ELEMENT * FLOATS_PER_VERTEX;
    this.pipeline = device.createRenderPipeline({
      layout: 'auto',
      vertex: { module, buffers: [{ arrayStride, attributes: VERTEX_ATTRIBUTES }] },
      fragment: { module, targets: [{ format }] },
      depthStencil: { format: DEPTH_FORMAT, depthWriteEnabled: true, depthCompare: 'less' },
      multisample: { count: SAMPLE_COUNT },
    });
  }

  /** Draws a mesh with the view-projection matrix `camera`. The promise resolves when the GPU has finished. */
  draw({ vertices, indices }: Mesh, camera: Mat4): Promise<unknown> {
    const { device, pipeline } = this;
    const screen = this.context.getCurrentTexture();
    const { colour, depth } = this.targetsFor(screen);
    // This matches the struct `Scene` in surface.wgsl.
    const scene = Float32Array.from([...camera, ...['floor', 'accent', 'peak'].flatMap(themeRgba)]);
    const sceneBuffer = this.upload(scene, GPUBufferUsage.UNIFORM);
    const vertexBuffer = this.upload(vertices, GPUBufferUsage.VERTEX);
    const indexBuffer = this.upload(indices, GPUBufferUsage.INDEX);

    const encoder = device.createCommandEncoder();
    const pass = encoder.beginRenderPass({
      colorAttachments: [
        { view: colour.createView(), resolveTarget: screen.createView(), loadOp: 'clear', storeOp: 'discard' },
      ],
      depthStencilAttachment: {
        view: depth.createView(),
        depthClearValue: 1,
        depthLoadOp: 'clear',
        depthStoreOp: 'discard',
      },
    });
    const entries = [{ binding: 0, resource: { buffer: sceneBuffer } }];
    pass.setPipeline(pipeline);
    pass.setBindGroup(0, device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries }));
    pass.setVertexBuffer(0, vertexBuffer);
    pass.setIndexBuffer(indexBuffer, 'uint32');
    pass.drawIndexed(indices.length);
    pass.end();
    device.queue.submit([encoder.finish()]);
    // WebGPU keeps a destroyed buffer alive until the work that was already submitted has finished.
    for (const buffer of [sceneBuffer, vertexBuffer, indexBuffer]) buffer.destroy();
    return device.queue.onSubmittedWorkDone();
  }

  private upload(data: Float32Array<ArrayBuffer> | Uint32Array<ArrayBuffer>, usage: number): GPUBuffer {
    const buffer = this.device.createBuffer({ size: data.byteLength, usage: usage | GPUBufferUsage.COPY_DST });
    this.device.queue.writeBuffer(buffer, 0, data);
    return buffer;
  }

  /** Returns render targets of the same size as the canvas's texture. */
  private targetsFor({ width, height }: GPUTexture): { colour: GPUTexture; depth: GPUTexture } {
    if (this.targets?.colour.width === width && this.targets.colour.height === height) return this.targets;
    this.targets?.colour.destroy();
    this.targets?.depth.destroy();
    const descriptor = { size: [width, height], sampleCount: SAMPLE_COUNT, usage: GPUTextureUsage.RENDER_ATTACHMENT };
    this.targets = {
      colour: this.device.createTexture({ ...descriptor, format: this.format }),
      depth: this.device.createTexture({ ...descriptor, format: DEPTH_FORMAT }),
    };
    return this.targets;
  }
}
