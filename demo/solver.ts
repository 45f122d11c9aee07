/** The page's end of the solver's worker. The worker lives on between runs, since it holds the compiled kernels. */
import type { News, Reply, Request, Setup } from './protocol.js';

/** How long a worker may ignore a request before it is ended. A model can keep it busy for ever. */
const PATIENCE_MS = { run: 4000, stop: 1000 };

export class Solver {
  private worker: Worker | undefined;
  private requests = 0;
  /** The run whose news counts. */
  private current = 0;
  private latest: Request = { kind: 'stop' };
  private deadline: number | undefined;
  private isAwake = false;

  constructor(private readonly onNews: (news: News) => void) {}

  run(setup: Setup, path?: number): void {
    this.current = this.requests + 1;
    this.command({ kind: 'run', setup, path });
  }

  stop(): void {
    if (this.worker) this.command({ kind: 'stop' });
  }

  walk(path?: number): void {
    if (this.worker) this.send({ kind: 'walk', path });
  }

  private command(request: Request & { kind: 'run' | 'stop' }): void {
    this.latest = request;
    this.send(request);
    // A worker that is still loading is slow, not stuck.
    if (this.isAwake) this.deadline ??= window.setTimeout(() => this.replace(), PATIENCE_MS[request.kind]);
  }

  private send(request: Request): void {
    this.worker ??= this.start();
    this.worker.postMessage({ ...request, id: ++this.requests });
  }

  private start(): Worker {
    const worker = new Worker(new URL('solver.js', import.meta.url), { type: 'module' });
    worker.onmessage = ({ data }: MessageEvent<Reply>) => {
      if (data.kind === 'heard') this.heard(data.request);
      else if (data.run === this.current && (this.latest.kind === 'run' || data.kind === 'walk')) this.onNews(data);
    };
    worker.onerror = (event) => {
      this.end();
      this.onNews({ kind: 'error', message: `The solver stopped: ${event.message ?? 'its script did not load'}.` });
    };
    return worker;
  }

  private heard(request: number): void {
    this.isAwake = true;
    clearTimeout(this.deadline);
    this.deadline = request < this.requests ? window.setTimeout(() => this.replace(), PATIENCE_MS.run) : undefined;
  }

  private end(): void {
    clearTimeout(this.deadline);
    this.worker?.terminate();
    this.worker = this.deadline = undefined;
    this.isAwake = false;
  }

  private replace(): void {
    this.end();
    if (this.latest.kind === 'run') this.run(this.latest.setup, this.latest.path);
  }
}
