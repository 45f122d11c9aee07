/**
 * The types that describe the benchmark. A job times sdegpu, and compares it with other solvers (peers) or with other
 * runs of sdegpu. Every file path in bench/ is relative to the repository's root.
 */

/** The folder for compiled peers, generated models and other scratch files. */
export const BUILD = 'bench/build';

/** The values of a model's parameters, by name. */
export type ParameterSet = Readonly<Record<string, number>>;

/** An estimate and its standard error at each output time. */
interface Estimates {
  readonly value: readonly number[];
  readonly error: readonly number[];
}

/** The statistics of one observable, with one entry for each output time. */
export interface Series {
  readonly mean: readonly number[];
  readonly meanError: readonly number[];
  readonly variance?: readonly number[];
  readonly varianceError?: readonly number[];
  readonly sensitivities?: Readonly<Record<string, Estimates>>;
}

/** The parts of sdegpu's JSON result that the benchmark reads. The peers print their answers in the same form. */
export interface Answer {
  readonly paths: number;
  /** For a peer, the part of its time that grows with the number of paths, which excludes start-up. */
  readonly seconds: number;
  readonly times: readonly number[];
  readonly observables: Readonly<Record<string, Series>>;
  readonly backend?: string;
  readonly device?: { readonly name: string };
  readonly timings?: { readonly readBacks: number };
  readonly parameters?: ParameterSet;
  /** The result at each point of a sweep. The statistics and the device are then only in these results. */
  readonly sweep?: readonly Answer[];
  /** The name of the GPU that a peer used, if it used one. */
  readonly gpu?: string;
}

/** A prerequisite of a contender, such as an installed program or a generated file. */
export interface Tool {
  readonly name: string;
  /** For software or hardware, a command that succeeds if it is present, and any command that installs it. */
  readonly system?: { readonly detect: readonly string[]; readonly install?: string };
  /** Builds the files that the contender runs. It is called once, and is not timed. */
  readonly prepare?: () => void;
}

/** One process to measure, which is either a run of sdegpu or a peer. */
export interface Contender {
  readonly label: string;
  readonly command: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  /** A smaller run whose figures are subtracted, which leaves the cost of the additional paths alone. */
  readonly subtract?: readonly string[];
  readonly needs: readonly Tool[];
  /** Returns a message for each wrong value in the JSON that the process prints. It is absent if none is printed. */
  readonly check?: (answer: Answer) => string[];
  /** Reads the answer from a file that the process wrote, instead of from its output. It is not timed. */
  readonly readAnswer?: () => Promise<Answer>;
  /** Derives the time of a process that runs only part of the job, uses only one core, or times itself. */
  readonly scaling?: {
    /** Returns the multiplier that converts the answer's `seconds` to the time of the full job on all cores. */
    readonly factor: (answer: Answer) => number;
    /**
     * If true, the scaled time is the total, because the rest of the process serves only to measure its error or
     * to warm up. Otherwise the process's start-up time is added.
     */
    readonly isTotal?: boolean;
    /** Explains the scaling, below the table. */
    readonly note: string;
  };
  /** Starts any services that the process needs, and returns a function that stops them. */
  readonly startServices?: () => Promise<() => Promise<void>>;
}

/**
 * A quantity that is measured on one run. `time` is in seconds and `memory` is the peak in megabytes. `javascript` is
 * the seconds spent in JavaScript and WebAssembly, with all the work moved to the main thread. `read-backs` is the
 * number of times that the host reads results from the GPU.
 */
export type Figure = 'time' | 'memory' | 'javascript' | 'read-backs';

/**
 * A row of the table. For `speed`, the ratio is the other contender's time divided by sdegpu's. For every other
 * measure, it is sdegpu's figure divided by the other contender's.
 */
export interface Comparison {
  /**
   * The other contender. `baseline` means the same sdegpu command in the checkout that `--baseline` names. If this is
   * absent, the target applies to sdegpu's figure itself and not to a ratio.
   */
  readonly against?: Contender | 'baseline';
  readonly measure: 'speed' | Figure;
  /** The minimum acceptable ratio for `speed`, or the maximum for any other measure. */
  readonly target?: number;
  /** sdegpu's amount of work divided by the other contender's, if the ratio is to be per unit of work. */
  readonly work?: number;
}

/** A run of sdegpu and the comparisons that are made with it. The name selects it on the command line. */
export interface Job {
  readonly name: string;
  readonly ours: Contender;
  readonly comparisons: readonly Comparison[];
  readonly note?: string;
  /** If true, the job runs only when it is named on the command line. */
  readonly onRequest?: boolean;
}

/** Jobs whose settings come from untimed runs, and which are therefore built only once their name is chosen. */
export interface DeferredJobs extends Pick<Job, 'name' | 'onRequest'> {
  readonly create: (deadline?: AbortSignal) => Promise<Job[]>;
  /** The number of runs of each contender when `--repeats` is not given, if it differs from the usual number. */
  readonly repeats?: number;
  /** The seconds allowed for building the jobs and running each contender once. Runs beyond it are stopped. */
  readonly timeLimit?: number;
}
