/** Finds WebGPU adapters through Dawn: the one that is asked for, or hardware first, then llvmpipe, then SwiftShader. */
import { existsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { summariseAdapter, Device, type AdapterSummary } from '../../backends/webgpu/device.js';
import { InputError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import { LinuxMachine, explainDawnLoadFailure } from './gpu-diagnosis.js';
import { awaitWithThrottledPolling } from './throttle-polling.js';

export interface RouteResult {
  /** What `SDEGPU_ADAPTER` calls this way of getting an adapter. */
  readonly route: string;
  readonly adapter?: GPUAdapter;
  readonly facts?: AdapterSummary;
  /** Why it gave none, and what Dawn needs if that is why. */
  readonly problem?: string;
  readonly remedy?: string;
}

/** One of the adapters that can be picked by name or number. */
export interface ListedAdapter extends RouteResult {
  /** As its driver spells it. */
  readonly name: string;
}

type Environment = Record<string, string | undefined>;

interface Route {
  readonly name: string;
  /** Why it is not worth trying here. Looking for a missing GPU takes longer than a small run. */
  obstacle(machine: LinuxMachine): string | undefined;
  environment(): Environment;
  readonly flags: string[];
  readonly request: GPURequestAdapterOptions;
}

/** Told to run each call into Dawn that may write to standard error. */
export type StderrSilencer = <T>(action: () => T) => T;

const isLinux = process.platform === 'linux';
const SWIFTSHADER_FOLDERS = [
  '/usr/lib/chromium',
  '/usr/lib/chromium-browser',
  '/usr/lib64/chromium-browser',
  '/opt/google/chrome',
];

const swiftShaderDriver = (): string | undefined =>
  [
    process.env.VK_ICD_FILENAMES ?? '',
    ...SWIFTSHADER_FOLDERS.map((folder) => `${folder}/vk_swiftshader_icd.json`),
  ].find((file) => /swiftshader/i.test(file) && existsSync(file));

const ROUTES: readonly Route[] = [
  {
    name: 'native',
    obstacle: (machine) => (isLinux && !machine.hasGpuDeviceFile ? 'this machine has no GPU device file' : undefined),
    environment: () => ({}),
    flags: [],
    request: { powerPreference: 'high-performance' },
  },
  {
    name: 'opengl',
    obstacle: () => (isLinux ? undefined : 'only on Linux'),
    environment: () => ({ EGL_PLATFORM: 'surfaceless' }),
    flags: ['backend=opengles'],
    request: { featureLevel: 'compatibility' },
  },
  {
    name: 'swiftshader',
    obstacle: () => (swiftShaderDriver() ? undefined : 'no vk_swiftshader_icd.json found; it comes with Chromium'),
    environment: () => ({ VK_ICD_FILENAMES: swiftShaderDriver() }),
    flags: ['backend=vulkan'],
    request: {},
  },
];

/** The process crashes if one of these is collected while its adapter lives. */
const instances: GPU[] = [];

const ADVICE = isLinux
  ? "For the fast path install your GPU's Vulkan driver, or without a GPU: apt-get install libegl1 libegl-mesa0 libgles2 libgl1-mesa-dri"
  : "For the fast path install or update your GPU's driver.";

const WAYS = [...ROUTES.map(({ name }) => name), 'none'];
/** No adapter's name holds it. */
const NO_NAME = '(list them)';

export function preferredAdapter(findings: readonly RouteResult[]): RouteResult | undefined {
  const usable = findings.filter(({ facts }) => facts);
  return usable.find(({ facts }) => !facts?.software) ?? usable.find(({ route }) => route === 'opengl') ?? usable[0];
}

/** A search for adapters. `wanted` is the value of `--adapter`, which `SDEGPU_ADAPTER` stands in for. */
export class AdapterSearch {
  /** The choice, and the words for how it was made. */
  readonly requested?: string;
  readonly requestedBy: string;
  /** The one way to try, where the choice names a way and not an adapter. */
  readonly onlyRoute?: string;

  constructor(
    private readonly hush: StderrSilencer,
    wanted?: string | number,
    private readonly machine = new LinuxMachine(),
  ) {
    this.requestedBy = wanted === undefined ? 'SDEGPU_ADAPTER' : '--adapter';
    this.requested = String(wanted ?? process.env.SDEGPU_ADAPTER ?? '').trim() || undefined;
    this.onlyRoute = WAYS.find((way) => way === this.requested);
  }

  /** The first adapter of each way. Unless `all` are wanted, it stops as soon as no later way could be better. */
  async tryRoutes(all: boolean): Promise<RouteResult[]> {
    const findings: RouteResult[] = [];
    for (const route of ROUTES) {
      findings.push(
        this.onlyRoute && this.onlyRoute !== route.name
          ? { route: route.name, problem: `${this.requestedBy} is ${this.onlyRoute}` }
          : await this.follow(route),
      );
      const best = preferredAdapter(findings);
      if (!all && best && (!best.facts?.software || route.name !== 'native')) break;
    }
    return findings;
  }

  /** All adapters of the ways that `findings` found open, in the order of their numbers. */
  async listAdapters(findings: readonly RouteResult[]): Promise<ListedAdapter[]> {
    const listed: ListedAdapter[] = [];
    for (const route of ROUTES.filter((_, i) => findings[i].adapter)) {
      const names = await this.namesOn(route);
      listed.push(...names.map((name) => ({ route: route.name, name, facts: summariseAdapter({ device: name }) })));
    }
    return listed;
  }

  /** The one of `listed` that is wanted by name or number. */
  pickRequested(listed: readonly ListedAdapter[]): ListedAdapter | undefined {
    const { requested: wanted, onlyRoute: only, requestedBy: by } = this;
    if (!wanted || only) return undefined;
    // Mesa ends a name with its compiler's version, which says nothing of the adapter.
    const words = (name: string): string[] =>
      name
        .toLowerCase()
        .replace(/\bllvm \d.*/, '')
        .match(/[\p{L}\p{N}]+/gu) ?? ['?'];
    // A longer number is part of a name, like 4090.
    const picked = /^\d\d?$/.test(wanted)
      ? listed[Number(wanted)]
      : (listed.find(({ name }) => name === wanted) ??
        listed.find(({ name }) => words(wanted).every((word) => words(name).includes(word))));
    if (picked) return picked;
    const known = listed.map(({ name }, i) => `${i} (${sanitiseText(name)})`);
    throw new InputError(
      `${by} must be the number or the name of an adapter, or one of ${WAYS.join(', ')}; not "${sanitiseText(wanted)}". ` +
        (known.length ? `The adapters are ${known.join(', ')}.` : 'No adapter was found.'),
    );
  }

  /** Why `findings` hold no adapter, and what would help. */
  explainAbsence(findings: readonly RouteResult[]): string {
    const { onlyRoute: only, requestedBy: by } = this;
    const unloadable = findings.find(({ remedy }) => remedy);
    if (unloadable) return `${unloadable.problem}. ${unloadable.remedy}`;
    if (!only) return `No WebGPU adapter was found. ${this.unusedGpu() ?? ADVICE}`;
    const problem = findings.find(({ route }) => route === only)?.problem;
    return `${by} is ${only}${problem ? ` (${problem})` : ''}. Unset it to look for any adapter.`;
  }

  /** For an adapter that nobody asked for. */
  softwareWarning({ name, software }: AdapterSummary): string | undefined {
    const unused = software && !this.requested && this.unusedGpu();
    return unused ? `Running on ${name}, a software adapter, which is far slower than a GPU. ${unused}` : undefined;
  }

  /** The device, or why there is none. */
  async open(): Promise<Device | string> {
    const isPicked = !!this.requested && !this.onlyRoute;
    const findings = await this.tryRoutes(isPicked);
    if (findings.some(({ remedy }) => remedy)) return this.explainAbsence(findings);
    const { adapter, facts } =
      (isPicked ? await this.reach(await this.listAdapters(findings)) : preferredAdapter(findings)) ?? {};
    if (!adapter || !facts) return this.explainAbsence(findings);
    return this.hush(() => adapter.requestDevice()).then(
      (gpu) => new Device(gpu, { wait: awaitWithThrottledPolling, warning: this.softwareWarning(facts) }),
      (error: Error) => `The WebGPU adapter gave no device (${error.message}). ${ADVICE}`,
    );
  }

  private unusedGpu(): string | undefined {
    return isLinux ? this.machine.explainUnusedGpu() : undefined;
  }

  /**
   * Dawn takes the first adapter whose name holds a given text, so it cannot tell equal GPUs apart. Mesa's layer for
   * choosing a Vulkan device can, of any make: it hides all but the one at a given address.
   */
  private async reach(listed: readonly ListedAdapter[]): Promise<RouteResult> {
    const picked = this.pickRequested(listed) as ListedAdapter;
    const route = ROUTES.find(({ name }) => name === picked.route) as Route;
    const alike = listed.filter((other) => other.route === picked.route && other.name.includes(picked.name));
    let before = alike.filter(({ name }) => name === picked.name).indexOf(picked);
    for (const { address } of alike.length > 1 ? this.machine.cards : []) {
      const alone = { DRI_PRIME: `pci-${address.replace(/[:.]/g, '_')}!` };
      const names = await this.namesOn(route, alone);
      if (names.length === 1 && names[0] === picked.name && !before--) return this.follow(route, [], alone);
    }
    if (picked === alike[0]) return this.follow(route, [`adapter=${picked.name}`]);
    throw new InputError(
      `Dawn picks a GPU by its name, and cannot tell adapter ${listed.indexOf(picked)} from ${listed.indexOf(alike[0])}. ` +
        "On Linux, install mesa-vulkan-drivers, whose layer picks any maker's GPU by its address; " +
        'or let each process see one GPU alone, as a container or a Slurm job does.',
    );
  }

  /** Dawn lists the adapters only in its error for a name that fits none. */
  private async namesOn(route: Route, more?: Environment): Promise<string[]> {
    const said = await this.request(route, [`adapter=${NO_NAME}`], more).then(
      () => '',
      (error: Error) => error.message ?? String(error),
    );
    return [...said.matchAll(/^ \* backend: '\w+', name: '(.*)'$/gm)].map(([, name]) => name);
  }

  private async follow(route: Route, flags: string[] = [], more?: Environment): Promise<RouteResult> {
    const problem = route.obstacle(this.machine);
    if (problem) return { route: route.name, problem };
    try {
      const adapter = await this.request(route, flags, more);
      return adapter
        ? { route: route.name, adapter, facts: summariseAdapter(adapter.info) }
        : { route: route.name, problem: 'no adapter answered' };
    } catch (error) {
      const [said] = ((error as Error).message ?? String(error)).split('\n');
      return { route: route.name, problem: `Dawn would not load (${said})`, remedy: explainDawnLoadFailure(said) };
    }
  }

  private async request(route: Route, flags: string[], more?: Environment): Promise<GPUAdapter | null> {
    const { create } = await import('webgpu');
    // Mesa complains if it has no runtime folder.
    const wanted = {
      ...(isLinux && { XDG_RUNTIME_DIR: process.env.XDG_RUNTIME_DIR || tmpdir() }),
      ...route.environment(),
      ...more,
    };
    const before = Object.keys(wanted).map((name) => [name, process.env[name]] as const);
    Object.assign(process.env, wanted);
    try {
      // Dawn has its answer when this returns, so searches that overlap never see each other's variables.
      return this.hush(() =>
        instances[instances.push(create([...route.flags, ...flags])) - 1].requestAdapter(route.request),
      );
    } finally {
      before.forEach(([name, value]) => (value === undefined ? delete process.env[name] : (process.env[name] = value)));
    }
  }
}
