/**
 * Tests the choice of an adapter, and the diagnosis of a missing one, on simulated machines. A folder of files stands
 * for a machine's /dev and /sys, and a mock of Dawn selects adapters by the same rules as the real one.
 */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { AdapterSearch } from '../../src/hosts/node/adapter-search.js';
import { LinuxMachine, explainDawnLoadFailure } from '../../src/hosts/node/gpu-diagnosis.js';
import { awaitWithThrottledPolling } from '../../src/hosts/node/throttle-polling.js';

/** The PCI vendor ID and device ID of the default model of GPU. */
const A100 = '0x10de:0x20b0';

const dawn = vi.hoisted(() => {
  Object.defineProperty(process, 'platform', { value: 'linux' });
  return { gpus: [], mesa: 0, loadError: '' };
});

/**
 * Returns the GPUs that Vulkan lists through the device-selection layer of Mesa 22.3.6 or 25.0.7. The layer moves the
 * GPU that it selects to the front, and may hide the others.
 */
function gpusThroughMesa() {
  const { gpus, mesa } = dawn;
  const { DRI_PRIME, MESA_VK_DEVICE_SELECT, MESA_VK_DEVICE_SELECT_FORCE_DEFAULT_DEVICE, NODEVICE_SELECT } = process.env;
  if (!mesa || NODEVICE_SELECT || !gpus.length) return gpus;
  const ofModel = gpus.findLast(({ model = A100 }) => model === MESA_VK_DEVICE_SELECT);
  const tagOf = ({ bus }) => `pci-0000_${bus}_00_0`;
  // Mesa 22 has this comparison the wrong way round.
  const isAddressed = (gpu) => (mesa === 22 ? DRI_PRIME !== tagOf(gpu) : DRI_PRIME.replace(/!$/, '') === tagOf(gpu));
  const addressed = !ofModel && DRI_PRIME ? gpus.findLast(isAddressed) : undefined;
  const selected = ofModel ?? addressed ?? gpus.find(({ drivesDisplay }) => drivesDisplay) ?? gpus[0];
  const hidesOthers =
    MESA_VK_DEVICE_SELECT_FORCE_DEFAULT_DEVICE === '1' || (mesa === 25 && addressed && DRI_PRIME.endsWith('!'));
  return [selected, ...gpus.filter((gpu) => gpu !== selected && !hidesOthers)];
}

vi.mock('webgpu', () => ({
  create(flags) {
    if (dawn.loadError) throw new Error(dawn.loadError);
    const flag = (name) => flags.find((text) => text.startsWith(`${name}=`))?.slice(name.length + 1);
    const visibleGpus =
      { opengles: [{ device: 'llvmpipe (LLVM 15.0.6, 256 bits)' }], vulkan: [] }[flag('backend')] ?? gpusThroughMesa();
    const info = visibleGpus.find(({ device }) => device.includes(flag('adapter') ?? ''));
    const listing = visibleGpus.map(({ device }) => `\n * backend: 'vulkan', name: '${device}'`).join('');
    return {
      async requestAdapter() {
        if (visibleGpus.length && !info) throw new Error(`no suitable backends found\nAvailable adapters:${listing}`);
        return info ? { info, requestDevice: async () => ({ adapterInfo: info }) } : null;
      },
    };
  },
}));

const roots = mkdtempSync(join(tmpdir(), 'sdegpu-test-'));
afterAll(() => rmSync(roots, { recursive: true }));
beforeEach(() => {
  Object.assign(dawn, { gpus: [], mesa: 0, loadError: '' });
  for (const name of ['SDEGPU_ADAPTER', 'VK_ICD_FILENAMES', 'VK_DRIVER_FILES', 'DRI_PRIME']) vi.stubEnv(name, '');
});

/** Creates a simulated machine from a map of absolute paths to file contents. */
function machineWith(files) {
  const root = mkdtempSync(join(roots, 'root-'));
  for (const [path, text] of Object.entries<string>(files)) {
    mkdirSync(dirname(root + path), { recursive: true });
    writeFileSync(root + path, text);
  }
  return new LinuxMachine(root);
}

/** Returns the files in /sys that describe a graphics card. The default vendor is NVIDIA. */
const card = (bus, vendor = '0x10de', device = '0x20b0') => ({
  [`/sys/bus/pci/devices/0000:${bus}:00.0/class`]: '0x030200\n',
  [`/sys/bus/pci/devices/0000:${bus}:00.0/vendor`]: `${vendor}\n`,
  [`/sys/bus/pci/devices/0000:${bus}:00.0/device`]: `${device}\n`,
});
const NVIDIA_DEVICE_FILE = { '/dev/nvidiactl': '' };
const VULKAN_LOADER = { '/usr/lib64/libvulkan.so.1': '' };
const open = (requested, files) => new AdapterSearch((action) => action(), requested, machineWith(files)).open();
// PCI addresses contain colons, which Windows does not allow in file names.
const describeWithPciBus = describe.runIf(!roots.includes('\\'));

describe('--adapter', () => {
  const busOf = async (requested) => (await open(requested, NVIDIA_DEVICE_FILE)).gpu.adapterInfo.bus;
  beforeEach(() => {
    dawn.gpus = [
      { device: 'NVIDIA GeForce RTX 4090', bus: '01' },
      { device: 'Intel(R) Arc(tm) A770', bus: '02' },
    ];
  });

  test.each([
    [undefined, '01'],
    [0, '01'],
    ['1', '02'],
    ['intel arc', '02'],
    ['4090', '01'],
    ['nvidia-geforce-rtx-4090', '01'],
    ['native', '01'],
  ])('%s picks the GPU on bus %s', async (requested, bus) => expect(await busOf(requested)).toBe(bus));

  test('overrides SDEGPU_ADAPTER, which accepts the same values', async () => {
    vi.stubEnv('SDEGPU_ADAPTER', '1');
    expect([await busOf(undefined), await busOf(0)]).toEqual(['02', '01']);
  });

  test.each(['7', 'radeon'])('%s is refused with a list of the adapters', (requested) =>
    expect(busOf(requested)).rejects.toThrow(/--adapter must be.*0 \(NVIDIA.*1 \(Intel.*2 \(llvmpipe/),
  );
});

describeWithPciBus('identical GPUs', () => {
  const FILES = { ...NVIDIA_DEVICE_FILE, ...card('03', '0x8086'), ...card('17'), ...card('65'), ...card('ca') };
  beforeEach(() => {
    dawn.gpus = ['65', '17', 'ca'].map((bus) => ({ device: 'NVIDIA A100', bus }));
  });

  const busOf = async (number, files = FILES) => (await open(number, files)).gpu.adapterInfo.bus;

  test("are distinguished by their PCI addresses with Mesa 25's device-selection layer", async () => {
    dawn.mesa = 25;
    for (const [number, bus] of ['17', '65', 'ca'].entries()) expect(await busOf(number)).toBe(bus);
  });

  test.each([22, 25])('are both reached with Mesa %d if there are two, whichever drives the display', async (mesa) => {
    // The card on bus 65 belongs to the host, and is not visible in this container.
    for (const display of ['17', 'ca']) {
      const gpus = ['17', 'ca'].map((bus) => ({ device: 'NVIDIA A100', bus, drivesDisplay: bus === display }));
      Object.assign(dawn, { mesa, gpus });
      expect([await busOf(0), await busOf(1)]).toEqual(['17', 'ca']);
    }
  });

  test('are never confused with Mesa 22, which reaches only the first and the last', async () => {
    dawn.mesa = 22;
    expect([await busOf(0), await busOf(2)]).toEqual(['65', 'ca']);
    await expect(busOf(1)).rejects.toThrow(/cannot tell adapter 1 from 0.*25 or later.*bookworm-backports/);
  });

  test('are not selected by their model if an invisible model would give the same name', async () => {
    dawn.mesa = 22;
    const invisible = Object.assign({}, ...['04', '05', '06'].map((bus) => card(bus, '0x10de', '0x2330')));
    await expect(busOf(2, { ...FILES, ...invisible })).rejects.toThrow(/cannot tell adapter 2 from 0/);
  });

  test('are distinguished with Mesa 22 from a GPU whose name contains theirs', async () => {
    const longerName = { device: 'NVIDIA A100 80GB', bus: '17', model: '0x10de:0x20b5' };
    Object.assign(dawn, { mesa: 22, gpus: [longerName, { device: 'NVIDIA A100', bus: '65' }] });
    const files = { ...NVIDIA_DEVICE_FILE, ...card('17', '0x10de', '0x20b5'), ...card('65') };
    expect([await busOf(0, files), await busOf(1, files)]).toEqual(['17', '65']);
  });

  test('cannot be selected beyond the first without that layer', async () => {
    expect((await open(0, FILES)).gpu.adapterInfo.bus).toBe('65');
    await expect(open(2, FILES)).rejects.toThrow(/cannot tell adapter 2 from 0.*mesa-vulkan-drivers/);
  });
});

describe('a software adapter comes with a warning', () => {
  const warningsWith = async (files, requested?) => (await open(requested, files)).warnings;

  test.each([
    [NVIDIA_DEVICE_FILE, /NVIDIA GPU, but no Vulkan loader.*; and no Vulkan driver/],
    [
      { ...NVIDIA_DEVICE_FILE, ...VULKAN_LOADER, '/etc/vulkan/icd.d/lvp_icd.json': '' },
      /but no Vulkan driver.*CAPABILITIES=graphics/,
    ],
    [{ ...NVIDIA_DEVICE_FILE, ...VULKAN_LOADER, '/etc/vulkan/icd.d/nvidia_icd.json': '' }, /Dawn does not accept/],
    [{ '/dev/dri/renderD128': '', ...VULKAN_LOADER }, /a GPU, but no Vulkan driver.*mesa-vulkan-drivers/],
    [{ '/dev/dxg': '' }, /WSL/],
  ])('on a machine with %j', async (files, pattern) =>
    expect(await warningsWith(files)).toEqual([expect.stringMatching(pattern)]),
  );

  test('unless the machine has no GPU, or the user requested that adapter', async () => {
    const virtual = { '/dev/dri/renderD128': '', '/sys/class/drm/renderD128/device/vendor': '0x1af4' };
    expect([
      await warningsWith({}),
      await warningsWith(virtual),
      await warningsWith(NVIDIA_DEVICE_FILE, 'opengl'),
    ]).toEqual([[], [], []]);
  });

  describeWithPciBus('on a machine with a card', () => {
    test('that has no device file', async () =>
      expect((await warningsWith(card('01', '0x1002')))[0]).toMatch(/AMD GPU, but no device file/));
    test("unless it is a server's console", async () => expect(await warningsWith(card('01', '0x1a03'))).toEqual([]));
  });
});

test.each([
  ['linux', 'x64', "/lib64/libc.so.6: version `GLIBC_2.34' not found", /glibc 2.34/],
  ['linux', 'x64', 'Error loading shared library ld-linux-x86-64.so.2: No such file', /glibc 2.34/],
  ['linux', 'arm64', 'libX11.so.6: cannot open shared object file', /library libX11.so.6\./],
  ['linux', 's390x', "Cannot find module 'dawn.node'", /this is linux on s390x/],
  ['linux', 'x64', "Cannot find module 'dawn.node'", /Reinstall/],
  ['darwin', 'arm64', 'dlopen(dawn.node): Symbol not found', /macOS 15/],
  ['win32', 'x64', 'The specified module could not be found.', /Visual C\+\+/],
])('explains the failure to load Dawn on %s and %s with "%s"', (platform, arch, message, pattern) =>
  expect(explainDawnLoadFailure(message, { platform, arch, kernel: '23.6.0' })).toMatch(pattern),
);

test('if Dawn fails to load, that is given as the reason for having no device', async () => {
  dawn.loadError = "/lib64/libstdc++.so.6: version `GLIBCXX_3.4.30' not found";
  expect(await open(undefined, NVIDIA_DEVICE_FILE)).toMatch(/^Dawn would not load.*libstdc\+\+ of GCC 12/);
});

test('throttling slows polling to about one iteration of the event loop per millisecond', async () => {
  const started = performance.now();
  let iterations = 0;
  const poll = (done) => {
    if (performance.now() - started > 300) return done();
    iterations++;
    setImmediate(poll, done);
  };
  await awaitWithThrottledPolling(new Promise(poll));
  expect(iterations).toBeLessThan(2000);
});
