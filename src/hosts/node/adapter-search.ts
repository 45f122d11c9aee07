/**
 * Finds a WebGPU adapter in Node through Dawn, the WebGPU implementation in the `webgpu` package.
 *
 * Dawn can reach adapters by three routes, each with its own flags and environment: the system's native graphics API,
 * OpenGL ES (which gives Mesa's software renderer llvmpipe), and Chromium's software renderer SwiftShader. The search
 * takes the adapter that the user requested, or else prefers hardware, then llvmpipe, then SwiftShader.
 */
import { existsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { Device, summariseAdapter, type AdapterSummary } from '../../backends/webgpu/device.js';
import { requestDevice } from '../../backends/webgpu/request-device.js';
import { InputError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import { explainDawnLoadFailure, LinuxMachine } from './gpu-diagnosis.js';
import { modelsWithAtLeast, selectCard, selectLastOfModel, WITHOUT_LAYER } from './mesa-device-selection.js';
import { awaitWithThrottledPolling } from './throttle-polling.js';

/** The outcome of asking one route for an adapter. It has either an `adapter` and its `facts`, or a `problem`. */
export interface RouteResult {
  /** The name of the route, which is also a valid value of `--adapter` and `SDEGPU_ADAPTER`. */
  readonly route: string;
  readonly adapter?: GPUAdapter;
  /** The adapter's name, and whether it is a software adapter. */
  readonly facts?: AdapterSummary;
  /** The reason why the route gave no adapter. */
  readonly problem?: string;
  /** Advice on what to install. It is present only if Dawn itself failed to load. */
  readonly remedy?: string;
}

/** An adapter that the user can select by its name or by its position in the list. It has not been opened. */
export interface ListedAdapter extends RouteResult {
  /** The name exactly as the driver reports it. */
  readonly name: string;
}

/** Runs a call into Dawn that may write to standard error. The command line passes one that hides that output. */
export type StderrSilencer = <T>(action: () => T) => T;

type Environment = Record<string, string | undefined>;

/** One way of asking Dawn for an adapter. */
interface Route {
  readonly name: string;
  /** Returns a reason to skip the route on this machine. Looking for an absent GPU takes longer than a small run. */
  reasonToSkip(machine: LinuxMachine): string | undefined;
  /** Returns the environment variables to set while Dawn looks for adapters. */
  environment(): Environment;
  readonly dawnFlags: string[];
  readonly adapterOptions: GPURequestAdapterOptions;
}

const isLinux = process.platform === 'linux';

/** The folders in which Linux distributions install Chromium or Chrome, which include SwiftShader. */
const SWIFTSHADER_FOLDERS = [
  '/usr/lib/chromium',
  '/usr/lib/chromium-browser',
  '/usr/lib64/chromium-browser',
  '/opt/google/chrome',
];

/** Returns the path of SwiftShader's Vulkan driver manifest, if it is installed. */
function findSwiftShaderDriver(): string | undefined {
  const candidates = [
    process.env.VK_ICD_FILENAMES ?? '',
    ...SWIFTSHADER_FOLDERS.map((folder) => `${folder}/vk_swiftshader_icd.json`),
  ];
  return candidates.find((file) => /swiftshader/i.test(file) && existsSync(file));
}

/** The routes, in the order in which they are tried. */
const ROUTES: readonly Route[] = [
  {
    name: 'native',
    reasonToSkip: (machine) =>
      isLinux && !machine.hasGpuDeviceFile ? 'this machine has no GPU device file' : undefined,
    environment: () => ({}),
    dawnFlags: [],
    adapterOptions: { powerPreference: 'high-performance' },
  },
  {
    name: 'opengl',
    reasonToSkip: () => (isLinux ? undefined : 'available only on Linux'),
    environment: () => ({ EGL_PLATFORM: 'surfaceless' }),
    dawnFlags: ['backend=opengles'],
    adapterOptions: { featureLevel: 'compatibility' },
  },
  {
    name: 'swiftshader',
    reasonToSkip: () =>
      findSwiftShaderDriver() ? undefined : 'vk_swiftshader_icd.json was not found; it comes with Chromium',
    environment: () => ({ VK_ICD_FILENAMES: findSwiftShaderDriver() }),
    dawnFlags: ['backend=vulkan'],
    adapterOptions: {},
  },
];

/** The values of `--adapter` that restrict the search to one route, or to none, instead of naming an adapter. */
const ROUTE_CHOICES = [...ROUTES.map(({ name }) => name), 'none'];

/** Text that occurs in no adapter's name. Requesting it makes Dawn list the adapters in its error message. */
const IMPOSSIBLE_ADAPTER_NAME = '(list them)';

const INSTALL_ADVICE = isLinux
  ? "To run faster, install your GPU's Vulkan driver. Without a GPU, install a software adapter: apt-get install libegl1 libegl-mesa0 libgles2 libgl1-mesa-dri"
  : "To run faster, install or update your GPU's driver.";

/** Keeps every Dawn instance alive. The process crashes if one is garbage-collected while its adapter is in use. */
const dawnInstances: GPU[] = [];

/** Returns the best result that has an adapter: hardware first, then the OpenGL route, then any other. */
export function preferredAdapter(results: readonly RouteResult[]): RouteResult | undefined {
  const usable = results.filter(({ facts }) => facts);
  return usable.find(({ facts }) => !facts?.software) ?? usable.find(({ route }) => route === 'opengl') ?? usable[0];
}

/** Splits an adapter's name into lower-case words. A name without any words gets a placeholder that matches no word. */
function wordsOf(name: string): string[] {
  // Mesa ends a name with the version of LLVM, which does not identify the adapter.
  const withoutVersion = name.toLowerCase().replace(/\bllvm \d.*/, '');
  return withoutVersion.match(/[\p{L}\p{N}]+/gu) ?? ['?'];
}

/** Finds the adapter that `selector` denotes: by its index, by its exact name, or by some of the words of its name. */
function matchAdapter(adapters: readonly ListedAdapter[], selector: string): ListedAdapter | undefined {
  // A number of three or more digits, such as 4090, is part of a name.
  if (/^\d\d?$/.test(selector)) return adapters[Number(selector)];
  return (
    adapters.find(({ name }) => name === selector) ??
    adapters.find(({ name }) => wordsOf(selector).every((word) => wordsOf(name).includes(word)))
  );
}

/** Runs a synchronous action with some environment variables set, and then restores their previous values. */
function withEnvironment<T>(variables: Environment, action: () => T): T {
  const previous = Object.keys(variables).map((name) => [name, process.env[name]] as const);
  Object.assign(process.env, variables);
  try {
    return action();
  } finally {
    for (const [name, value] of previous) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  }
}

/** A search for adapters. Runs call `open`, and `sdegpu devices` uses the individual steps to explain the choice. */
export class AdapterSearch {
  /** The user's choice of an adapter or a route, if there is one. */
  readonly requested?: string;
  /** The name of the flag or the environment variable that made the choice, for use in messages. */
  readonly requestedBy: string;
  /** The only route to try, if the choice is the name of a route or 'none'. */
  readonly onlyRoute?: string;

  /** `adapterOption` is the value of `--adapter`. Without it, the variable `SDEGPU_ADAPTER` is used. */
  constructor(
    private readonly silenceStderr: StderrSilencer,
    adapterOption?: string | number,
    private readonly machine = new LinuxMachine(),
  ) {
    this.requestedBy = adapterOption === undefined ? 'SDEGPU_ADAPTER' : '--adapter';
    this.requested = String(adapterOption ?? process.env.SDEGPU_ADAPTER ?? '').trim() || undefined;
    this.onlyRoute = ROUTE_CHOICES.find((choice) => choice === this.requested);
  }

  /** Opens a device on the requested or the preferred adapter. If there is none, returns the explanation. */
  async open(): Promise<Device | string> {
    const namesAdapter = !!this.requested && !this.onlyRoute;
    const results = await this.tryRoutes(namesAdapter);
    if (results.some(({ remedy }) => remedy)) return this.explainAbsence(results);
    const chosen = namesAdapter
      ? await this.obtainRequested(await this.listAdapters(results))
      : preferredAdapter(results);
    const { adapter, facts } = chosen ?? {};
    if (!adapter || !facts) return this.explainAbsence(results);
    return requestDevice(adapter, this.silenceStderr).then(
      (gpu) => new Device(gpu, { wait: awaitWithThrottledPolling, warning: this.softwareWarning(facts) }),
      (error: Error) => `The WebGPU adapter could not open a device (${error.message}). ${INSTALL_ADVICE}`,
    );
  }

  /**
   * Asks each route in turn for its first adapter. Unless `tryAll` is set, it stops as soon as no later route could
   * give a better one.
   */
  async tryRoutes(tryAll: boolean): Promise<RouteResult[]> {
    const results: RouteResult[] = [];
    for (const route of ROUTES) {
      if (this.onlyRoute && this.onlyRoute !== route.name)
        results.push({ route: route.name, problem: `${this.requestedBy} is ${this.onlyRoute}` });
      else results.push(await this.tryRoute(route));
      // If the native route gives only a software adapter, the OpenGL route is still worth trying.
      const best = preferredAdapter(results);
      if (!tryAll && best && (!best.facts?.software || route.name !== 'native')) break;
    }
    return results;
  }

  /** Lists every adapter of the routes that succeeded in `tryRoutes(true)`. An adapter's index is its number. */
  async listAdapters(results: readonly RouteResult[]): Promise<ListedAdapter[]> {
    const adapters: ListedAdapter[] = [];
    for (const route of ROUTES.filter((_, i) => results[i].adapter)) {
      for (const name of await this.adapterNames(route))
        adapters.push({ route: route.name, name, facts: summariseAdapter({ device: name }) });
    }
    return adapters;
  }

  /** Returns the adapter that the user named or numbered, if there is such a request. Throws if none matches it. */
  pickRequested(adapters: readonly ListedAdapter[]): ListedAdapter | undefined {
    const { requested, onlyRoute, requestedBy } = this;
    if (!requested || onlyRoute) return undefined;
    const match = matchAdapter(adapters, requested);
    if (match) return match;
    const descriptions = adapters.map(({ name }, i) => `${i} (${sanitiseText(name)})`);
    throw new InputError(
      `${requestedBy} must be the number or the name of an adapter, or one of ${ROUTE_CHOICES.join(', ')}; ` +
        `not "${sanitiseText(requested)}". ` +
        (descriptions.length ? `The adapters are ${descriptions.join(', ')}.` : 'No adapter was found.'),
    );
  }

  /** Explains why no route gave an adapter, and what the user can do about it. */
  explainAbsence(results: readonly RouteResult[]): string {
    const { onlyRoute, requestedBy } = this;
    const loadFailure = results.find(({ remedy }) => remedy);
    if (loadFailure) return `${loadFailure.problem}. ${loadFailure.remedy}`;
    if (!onlyRoute) return `No WebGPU adapter was found. ${this.explainUnusedGpu() ?? INSTALL_ADVICE}`;
    const problem = results.find(({ route }) => route === onlyRoute)?.problem;
    return `${requestedBy} is ${onlyRoute}${problem ? ` (${problem})` : ''}. Unset it to look for any adapter.`;
  }

  /** Returns a warning if the search fell back to a software adapter although the machine has a GPU. */
  softwareWarning({ name, software }: AdapterSummary): string | undefined {
    if (!software || this.requested) return undefined;
    const explanation = this.explainUnusedGpu();
    return explanation && `Running on ${name}, a software adapter, which is far slower than a GPU. ${explanation}`;
  }

  private explainUnusedGpu(): string | undefined {
    return isLinux ? this.machine.explainUnusedGpu() : undefined;
  }

  /**
   * Obtains the requested adapter from Dawn.
   *
   * Dawn takes the first adapter whose name contains a given text, so it cannot distinguish identical GPUs. Mesa's
   * device-selection layer for Vulkan can, for any vendor, by hiding all GPUs but one.
   */
  private async obtainRequested(adapters: readonly ListedAdapter[]): Promise<RouteResult> {
    const requested = this.pickRequested(adapters) as ListedAdapter;
    const route = ROUTES.find(({ name }) => name === requested.route) as Route;
    const sameRoute = adapters.filter((adapter) => adapter.route === requested.route);
    const nameMatches = sameRoute.filter(({ name }) => name.includes(requested.name));
    const byName = [`adapter=${requested.name}`];
    if (nameMatches.length === 1) return this.tryRoute(route, byName);

    const identical = nameMatches.filter(({ name }) => name === requested.name);
    const position = identical.indexOf(requested);
    const { cards } = this.machine;
    const byAddress = await this.selectionsOf(route, requested.name, cards.map(selectCard));
    if (byAddress[position]) return this.tryRoute(route, [], byAddress[position]);

    // An older layer reaches only the last of the identical GPUs. The first is then taken with the layer turned off,
    // because the layer puts the GPU that drives the display first, and that may be the last one.
    if (position === 0) {
      const firstMatch = (await this.adapterNames(route, WITHOUT_LAYER)).find((name) => name.includes(requested.name));
      if (firstMatch === requested.name) return this.tryRoute(route, byName, WITHOUT_LAYER);
    }
    if (position === identical.length - 1) {
      const models = modelsWithAtLeast(identical.length, cards);
      const byModel = await this.selectionsOf(route, requested.name, models.map(selectLastOfModel));
      // A model that this process cannot see selects the default GPU, so the result must be unique.
      if (byModel.length === 1) return this.tryRoute(route, [], byModel[0]);
    }
    throw new InputError(
      `Dawn picks a GPU by its name, and cannot tell adapter ${adapters.indexOf(requested)} from ${adapters.indexOf(nameMatches[0])}. ` +
        "On Linux, install mesa-vulkan-drivers 25 or later, which can select any vendor's GPU by its address. " +
        'Debian 12 has it in bookworm-backports. ' +
        'Otherwise, make only one GPU visible to each process, as a container or a Slurm job does.',
    );
  }

  /** Returns those of the `selections` that leave a route with just one adapter, which has the given name. */
  private async selectionsOf(route: Route, name: string, selections: readonly Environment[]): Promise<Environment[]> {
    const matching: Environment[] = [];
    for (const selection of selections) {
      const names = await this.adapterNames(route, selection);
      if (names.length === 1 && names[0] === name) matching.push(selection);
    }
    return matching;
  }

  /** Returns the names of a route's adapters. Dawn reveals them only in its error for a name that matches none. */
  private async adapterNames(route: Route, extraEnvironment?: Environment): Promise<string[]> {
    const message = await this.requestAdapter(route, [`adapter=${IMPOSSIBLE_ADAPTER_NAME}`], extraEnvironment).then(
      () => '',
      (error: Error) => error.message ?? String(error),
    );
    return [...message.matchAll(/^ \* backend: '\w+', name: '(.*)'$/gm)].map(([, name]) => name);
  }

  /** Asks one route for an adapter, and reports any failure in the result instead of throwing. */
  private async tryRoute(
    route: Route,
    extraFlags: string[] = [],
    extraEnvironment?: Environment,
  ): Promise<RouteResult> {
    const problem = route.reasonToSkip(this.machine);
    if (problem) return { route: route.name, problem };
    try {
      const adapter = await this.requestAdapter(route, extraFlags, extraEnvironment);
      if (!adapter) return { route: route.name, problem: 'no adapter was found' };
      return { route: route.name, adapter, facts: summariseAdapter(adapter.info) };
    } catch (error) {
      const [message] = ((error as Error).message ?? String(error)).split('\n');
      return {
        route: route.name,
        problem: `Dawn would not load (${message})`,
        remedy: explainDawnLoadFailure(message),
      };
    }
  }

  /** Loads Dawn, creates an instance of it for a route, and requests an adapter. */
  private async requestAdapter(
    route: Route,
    extraFlags: string[],
    extraEnvironment?: Environment,
  ): Promise<GPUAdapter | null> {
    const { create } = await import('webgpu');
    const environment = {
      // Mesa prints an error if this variable is not set.
      ...(isLinux && { XDG_RUNTIME_DIR: process.env.XDG_RUNTIME_DIR || tmpdir() }),
      ...route.environment(),
      ...extraEnvironment,
    };
    // Dawn has already chosen the adapter when it returns the promise. The environment can therefore be restored at
    // once, and concurrent searches never see each other's variables.
    return withEnvironment(environment, () =>
      this.silenceStderr(() => {
        const instance = create([...route.dawnFlags, ...extraFlags]);
        dawnInstances.push(instance);
        return instance.requestAdapter(route.adapterOptions);
      }),
    );
  }
}
