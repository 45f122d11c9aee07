/** Machines that are not at hand: their files in a folder, and a stand-in for Dawn that picks adapters by Dawn's rules. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { AdapterSearch } from '../../src/hosts/node/adapter-search.js';
import { LinuxMachine, explainDawnLoadFailure } from '../../src/hosts/node/gpu-diagnosis.js';
import { awaitWithThrottledPolling } from '../../src/hosts/node/throttle-polling.js';

const dawn = vi.hoisted(() => {
  Object.defineProperty(process, 'platform', { value: 'linux' });
  return { gpus: [], hasLayer: false, fault: '' };
});

vi.mock('webgpu', () => ({
  create(flags) {
    if (dawn.fault) throw new Error(dawn.fault);
    const flag = (name) => flags.find((own) => own.startsWith(`${name}=`))?.slice(name.length + 1);
    const alone = dawn.hasLayer && dawn.gpus.find(({ bus }) => process.env.DRI_PRIME === `pci-0000_${bus}_00_0!`);
    const seen =
      { opengles: [{ device: 'llvmpipe (LLVM 15.0.6, 256 bits)' }], vulkan: [] }[flag('backend')] ??
      (alone ? [alone] : dawn.gpus);
    const info = seen.find(({ device }) => device.includes(flag('adapter') ?? ''));
    const listing = seen.map(({ device }) => `\n * backend: 'vulkan', name: '${device}'`).join('');
    return {
      async requestAdapter() {
        if (seen.length && !info) throw new Error(`no suitable backends found\nAvailable adapters:${listing}`);
        return info ? { info, requestDevice: async () => ({ adapterInfo: info }) } : null;
      },
    };
  },
}));

const roots = mkdtempSync(join(tmpdir(), 'sdegpu-test-'));
afterAll(() => rmSync(roots, { recursive: true }));
beforeEach(() => {
  Object.assign(dawn, { gpus: [], hasLayer: false, fault: '' });
  for (const name of ['SDEGPU_ADAPTER', 'VK_ICD_FILENAMES', 'VK_DRIVER_FILES']) vi.stubEnv(name, '');
});

function machineWith(files) {
  const root = mkdtempSync(join(roots, 'root-'));
  for (const [path, text] of Object.entries<string>(files)) {
    mkdirSync(dirname(root + path), { recursive: true });
    writeFileSync(root + path, text);
  }
  return new LinuxMachine(root);
}

const card = (bus, vendor = '0x10de') => ({
  [`/sys/bus/pci/devices/0000:${bus}:00.0/class`]: '0x030200\n',
  [`/sys/bus/pci/devices/0000:${bus}:00.0/vendor`]: `${vendor}\n`,
});
const NODE = { '/dev/nvidiactl': '' };
const LOADER = { '/usr/lib64/libvulkan.so.1': '' };
const open = (wanted, files) => new AdapterSearch((action) => action(), wanted, machineWith(files)).open();
// Windows has no file with a colon in its name.
const withBus = describe.runIf(!roots.includes('\\'));

describe('--adapter', () => {
  const busOf = async (wanted) => (await open(wanted, NODE)).gpu.adapterInfo.bus;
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
  ])('%s picks the GPU on bus %s', async (wanted, bus) => expect(await busOf(wanted)).toBe(bus));

  test('goes before SDEGPU_ADAPTER, which takes the same values', async () => {
    vi.stubEnv('SDEGPU_ADAPTER', '1');
    expect([await busOf(undefined), await busOf(0)]).toEqual(['02', '01']);
  });

  test.each(['7', 'radeon'])('%s is refused with the list', (wanted) =>
    expect(busOf(wanted)).rejects.toThrow(/--adapter must be.*0 \(NVIDIA.*1 \(Intel.*2 \(llvmpipe/),
  );
});

withBus('equal GPUs', () => {
  const FILES = { ...NODE, ...card('03', '0x8086'), ...card('17'), ...card('65'), ...card('ca') };
  beforeEach(() => void (dawn.gpus = ['65', '17', 'ca'].map((bus) => ({ device: 'NVIDIA A100', bus }))));

  test("are told apart by their addresses, with Mesa's layer", async () => {
    dawn.hasLayer = true;
    for (const [number, bus] of ['17', '65', 'ca'].entries())
      expect((await open(number, FILES)).gpu.adapterInfo.bus).toBe(bus);
  });

  test('are never mistaken for each other without it', async () => {
    expect((await open(0, FILES)).gpu.adapterInfo.bus).toBe('65');
    await expect(open(2, FILES)).rejects.toThrow(/cannot tell adapter 2 from 0.*mesa-vulkan-drivers/);
  });
});

describe('a software adapter comes with a warning', () => {
  const warningsWith = async (files, wanted?) => (await open(wanted, files)).warnings;

  test.each([
    [NODE, /NVIDIA GPU, but no Vulkan loader.*; and no Vulkan driver/],
    [{ ...NODE, ...LOADER, '/etc/vulkan/icd.d/lvp_icd.json': '' }, /but no Vulkan driver.*CAPABILITIES=graphics/],
    [{ ...NODE, ...LOADER, '/etc/vulkan/icd.d/nvidia_icd.json': '' }, /Dawn does not accept/],
    [{ '/dev/dri/renderD128': '', ...LOADER }, /a GPU, but no Vulkan driver.*mesa-vulkan-drivers/],
    [{ '/dev/dxg': '' }, /WSL/],
  ])('on a machine with %j', async (files, pattern) =>
    expect(await warningsWith(files)).toEqual([expect.stringMatching(pattern)]),
  );

  test('but not without a GPU, or where it was asked for', async () => {
    const virtual = { '/dev/dri/renderD128': '', '/sys/class/drm/renderD128/device/vendor': '0x1af4' };
    expect([await warningsWith({}), await warningsWith(virtual), await warningsWith(NODE, 'opengl')]).toEqual([
      [],
      [],
      [],
    ]);
  });

  withBus('on a machine with a card', () => {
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
])('what Dawn needs on %s and %s after "%s"', (platform, arch, said, pattern) =>
  expect(explainDawnLoadFailure(said, { platform, arch, kernel: '23.6.0' })).toMatch(pattern),
);

test('a Dawn that does not load is the reason for having no device', async () => {
  dawn.fault = "/lib64/libstdc++.so.6: version `GLIBCXX_3.4.30' not found";
  expect(await open(undefined, NODE)).toMatch(/^Dawn would not load.*libstdc\+\+ of GCC 12/);
});

test('waiting slows a poll down to about one turn a millisecond', async () => {
  const started = performance.now();
  let turns = 0;
  const poll = (done) => (performance.now() - started > 300 ? done() : (turns++, setImmediate(poll, done)));
  await awaitWithThrottledPolling(new Promise(poll));
  expect(turns).toBeLessThan(2000);
});
