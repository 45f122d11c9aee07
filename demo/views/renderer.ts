/** Draws a mesh with WebGPU. */
import type { Mat4 } from 'wgpu-matrix';
import { colour } from '../dom.js';
import { VERTEX_FLOATS, type Mesh } from './mesh.js';
import code from './surface.wgsl';

const SAMPLES = 4;
const DEPTH = 'depth24plus';

const rgba = (name: string): number[] => [
  ...[1, 3, 5].map((at) => parseInt(colour(name).slice(at, at + 2), 16) / 255),
  1,
];

export class Renderer {
  private readonly format = navigator.gpu.getPreferredCanvasFormat();
  private readonly context: GPUCanvasContext;
  private readonly pipeline: GPURenderPipeline;
  private targets: GPUTexture[] = [];

  constructor(
    private readonly device: GPUDevice,
    canvas: HTMLCanvasElement,
  ) {
    const { format } = this;
    this.context = canvas.getContext('webgpu') as GPUCanvasContext;
    this.context.configure({ device, format, alphaMode: 'premultiplied' });
    const module = device.createShaderModule({ code });
    const attributes = (['float32x3', 'float32x3', 'float32'] as const).map((format, i) => ({
      format,
      offset: 12 * i,
      shaderLocation: i,
    }));
    this.pipeline = device.createRenderPipeline({
      layout: 'auto',
      vertex: { module, buffers: [{ arrayStride: 4 * VERTEX_FLOATS, attributes }] },
      fragment: { module, targets: [{ format }] },
      depthStencil: { format: DEPTH, depthWriteEnabled: true, depthCompare: 'less' },
      multisample: { count: SAMPLES },
    });
  }

  draw({ vertices, indices }: Mesh, camera: Mat4): Promise<unknown> {
    const { device, pipeline } = this;
    const screen = this.context.getCurrentTexture();
    const [samples, depth] = this.targetsLike(screen);
    const scene = Float32Array.from([...camera, ...['floor', 'accent', 'peak'].flatMap(rgba)]);
    const buffers = [
      this.upload(scene, GPUBufferUsage.UNIFORM),
      this.upload(vertices, GPUBufferUsage.VERTEX),
      this.upload(indices, GPUBufferUsage.INDEX),
    ];
    const encoder = device.createCommandEncoder();
    const pass = encoder.beginRenderPass({
      colorAttachments: [
        { view: samples.createView(), resolveTarget: screen.createView(), loadOp: 'clear', storeOp: 'discard' },
      ],
      depthStencilAttachment: {
        view: depth.createView(),
        depthClearValue: 1,
        depthLoadOp: 'clear',
        depthStoreOp: 'discard',
      },
    });
    const entries = [{ binding: 0, resource: { buffer: buffers[0] } }];
    pass.setPipeline(pipeline);
    pass.setBindGroup(0, device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries }));
    pass.setVertexBuffer(0, buffers[1]);
    pass.setIndexBuffer(buffers[2], 'uint32');
    pass.drawIndexed(indices.length);
    pass.end();
    device.queue.submit([encoder.finish()]);
    for (const buffer of buffers) buffer.destroy();
    return device.queue.onSubmittedWorkDone();
  }

  private upload(data: Float32Array<ArrayBuffer> | Uint32Array<ArrayBuffer>, usage: number): GPUBuffer {
    const buffer = this.device.createBuffer({ size: data.byteLength, usage: usage | GPUBufferUsage.COPY_DST });
    this.device.queue.writeBuffer(buffer, 0, data);
    return buffer;
  }

  private targetsLike({ width, height }: GPUTexture): GPUTexture[] {
    if (this.targets[0]?.width === width && this.targets[0].height === height) return this.targets;
    for (const target of this.targets) target.destroy();
    const shape = { size: [width, height], sampleCount: SAMPLES, usage: GPUTextureUsage.RENDER_ATTACHMENT };
    return (this.targets = [this.format, DEPTH as GPUTextureFormat].map((format) =>
      this.device.createTexture({ ...shape, format }),
    ));
  }
}
