/**
 * Follows a moving slider with a model that has been prepared for the slider's range (solver/prepared-slider.ts).
 *
 * Preparing can keep a thread busy for a long time, so it has a worker of its own. The ordinary runs go on meanwhile,
 * and a preparation that is no longer wanted is ended by terminating that worker.
 */
import {
  OBSERVABLE_SETTINGS,
  type ParameterRange,
  type Setup,
  type SliderFrame,
  type SliderReply,
  type SliderRequest,
} from '../shared/protocol.js';

/**
 * A request counts as failed after this long. Both limits are heuristics. A preparation that takes longer is seldom
 * ready while the slider is still in use, and a run that takes longer no longer seems to follow the slider.
 */
const TIME_LIMIT_MS = { prepare: 12_000, follow: 500 };
/**
 * How far a prepared range reaches on each side of the slider's value, as a fraction of the slider's whole range. The
 * first covers all of it. The ends are where paths most often fail or need short steps, so each failure leads to the
 * next fraction. After the last, the slider is left to the ordinary runs.
 */
const REACHES = [1, 1 / 4, 1 / 16];

/** One movement of a slider. */
export interface SliderMove {
  /** The setup after the movement. */
  readonly setup: Setup;
  /** The number that the page has given to this setup. */
  readonly setupNumber: number;
  readonly parameter: string;
  /** The whole range of the slider. */
  readonly range: ParameterRange;
  /** The index of the path to trace, if the user has chosen one. */
  readonly path?: number;
}

/** What the follower needs from the page. */
interface Page {
  startWorker(): Worker;
  /** Receives the result of a movement that `follow` accepted. */
  onFrame(frame: SliderFrame, move: SliderMove): void;
  /** Is called if the latest movement that `follow` accepted will get no result. */
  onFailure(): void;
}

const valueOf = ({ setup, parameter }: SliderMove): number => setup.set[parameter];

/** Returns a text that is the same for all the movements that one preparation can serve, apart from its range. */
function keyOf({ setup, parameter }: SliderMove): string {
  const { source, seed, outputs, method, tol, sampling, burnIn } = setup;
  const statistics = [burnIn, ...OBSERVABLE_SETTINGS.map((key) => setup[key])];
  const fixedValues = Object.entries(setup.set).filter(([name]) => name !== parameter);
  return JSON.stringify([parameter, fixedValues, source, seed, outputs, method, tol, sampling, statistics]);
}

export class SliderFollower {
  private worker: Worker | undefined;
  /** The request that the worker is working on. */
  private pending: { kind: SliderRequest['kind']; timer: ReturnType<typeof setTimeout> } | undefined;
  private latestMove: SliderMove | undefined;
  /** The number of failures since the latest change of the key. It is the index of the reach in use. */
  private failures = 0;
  /** The range that has been prepared for the key of `latestMove`, or that is being prepared. */
  private range: ParameterRange | undefined;
  /** The movement whose result the worker is computing, if that result is still wanted. */
  private running: SliderMove | undefined;
  /** The movement that runs next. A later one takes its place. */
  private waiting: SliderMove | undefined;

  constructor(private readonly page: Page) {}

  /**
   * Returns whether a prepared model will give the result of a movement. If not, the page must run the setup itself,
   * and a model is prepared for later movements where that is possible.
   */
  follow(move: SliderMove): boolean {
    if (!this.latestMove || keyOf(move) !== keyOf(this.latestMove)) {
      this.failures = 0;
      this.range = undefined;
    }
    this.latestMove = move;
    const value = valueOf(move);
    if (!this.range || value < this.range[0] || value > this.range[1]) {
      this.prepareAround(move);
      return false;
    }
    if (this.pending?.kind === 'prepare') return false;
    this.waiting = move;
    this.runWaitingMove();
    return true;
  }

  /** Drops the movements that have no result yet. The preparation is kept. */
  dropMoves(): void {
    this.running = undefined;
    this.waiting = undefined;
  }

  /** Drops those movements, and ends any work in progress. A finished preparation in an idle worker is kept. */
  stop(): void {
    this.dropMoves();
    if (this.pending) this.terminateWorker();
  }

  private prepareAround(move: SliderMove): void {
    this.stop();
    this.range = undefined;
    if (this.failures >= REACHES.length) return;
    const { setup, parameter } = move;
    const [low, high] = move.range;
    const value = valueOf(move);
    const reach = REACHES[this.failures] * (high - low);
    // The value has been rounded for display, which may have put it just outside the slider's range.
    const range = [
      Math.min(value, Math.max(low, value - reach)),
      Math.max(value, Math.min(high, value + reach)),
    ] as const;
    this.range = range;
    this.send({ kind: 'prepare', setup, parameter, range });
  }

  private runWaitingMove(): void {
    const move = this.waiting;
    if (!move || this.pending) return;
    this.running = move;
    this.waiting = undefined;
    this.send({ kind: 'follow', value: valueOf(move), path: move.path });
  }

  private send(request: SliderRequest): void {
    this.worker ??= this.startWorker();
    const timer = setTimeout(() => this.onFailed(), TIME_LIMIT_MS[request.kind]);
    this.pending = { kind: request.kind, timer };
    this.worker.postMessage(request);
  }

  private startWorker(): Worker {
    const worker = this.page.startWorker();
    worker.onmessage = ({ data }: MessageEvent<SliderReply>) => this.onReply(data);
    worker.onerror = () => this.onFailed();
    return worker;
  }

  private onReply(reply: SliderReply): void {
    clearTimeout(this.pending?.timer);
    this.pending = undefined;
    if (reply.kind === 'failed') return this.onFailed();
    const move = this.running;
    this.running = undefined;
    // The next value starts first, so that the worker computes while the page draws.
    this.runWaitingMove();
    if (reply.kind === 'frame' && move) this.page.onFrame(reply.frame, move);
  }

  /** Tries a narrower range, and hands any movement that was accepted back to the page. */
  private onFailed(): void {
    const hadAcceptedMove = this.running ?? this.waiting;
    this.failures++;
    if (this.latestMove) this.prepareAround(this.latestMove);
    if (hadAcceptedMove) this.page.onFailure();
  }

  private terminateWorker(): void {
    clearTimeout(this.pending?.timer);
    this.worker?.terminate();
    this.worker = undefined;
    this.pending = undefined;
    this.range = undefined;
  }
}
