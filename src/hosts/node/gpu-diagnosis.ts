/** What a machine has and lacks for Dawn, and for reaching its GPU. */
import { accessSync, constants, existsSync, readdirSync, readFileSync } from 'node:fs';
import { release } from 'node:os';
import { tryOrUndefined } from './files.js';

/** By the vendor's number on the PCI bus. Others are a server's console, or a virtual machine's. */
const MAKERS: Record<string, { name: string; driver: RegExp }> = {
  '0x10de': { name: 'NVIDIA', driver: /nvidia|nouveau/ },
  '0x1002': { name: 'AMD', driver: /radeon|amd/ },
  '0x8086': { name: 'Intel', driver: /intel/ },
};
const NVIDIA = MAKERS['0x10de'];
const PCI = '/sys/bus/pci/devices';
const DISPLAY_CLASS = '0x03';
const GPU_NODES = ['/dev/dri', '/dev/nvidiactl', '/dev/dxg', '/dev/mali0', '/dev/kgsl-3d0'];
const DRIVER_FOLDERS = ['/etc', '/usr/share', '/usr/local/share'].map((folder) => `${folder}/vulkan/icd.d`);
const LIBRARY_FOLDERS = ['/usr/lib', '/usr/lib64', '/usr/lib/x86_64-linux-gnu', '/usr/lib/aarch64-linux-gnu'];
/** That of macOS 15. */
const FIRST_DARWIN = 24;

const namesIn = (folder: string): string[] => tryOrUndefined(() => readdirSync(folder).sort()) ?? [];
const textOf = (file: string): string => tryOrUndefined(() => readFileSync(file, 'utf8').trim()) ?? '';

/** Linux alone. `root` stands before each path. */
export class LinuxMachine {
  constructor(private readonly root = '') {}

  get hasGpuDeviceFile(): boolean {
    return GPU_NODES.some((node) => this.has(node));
  }

  /** In the order of their addresses on the bus. A container sees those of its host too. */
  get cards(): { address: string; maker: typeof NVIDIA }[] {
    return namesIn(this.root + PCI).flatMap((address) => {
      const fact = (name: string): string => textOf(`${this.root}${PCI}/${address}/${name}`);
      const maker = fact('class').startsWith(DISPLAY_CLASS) && MAKERS[fact('vendor')];
      return maker ? { address, maker } : [];
    });
  }

  /** If the machine has a GPU, the first thing that keeps Dawn from it. */
  explainUnusedGpu(): string | undefined {
    if (this.has('/dev/dxg'))
      return "This machine has a GPU, but WSL has no Vulkan driver that Dawn accepts. Run sdegpu with Windows's own Node.";
    const makers = this.cards.map(({ maker }) => maker);
    const maker = this.has('/dev/nvidiactl') || makers.includes(NVIDIA) ? NVIDIA : makers.at(-1);
    const isReal = (node: string): boolean => !textOf(`${this.root}/sys/class/drm/${node}/device/vendor`);
    if (!maker && !this.has('/dev/mali0') && !this.renderNodes.some(isReal)) return undefined;
    return `This machine has ${maker ? `an ${maker.name}` : 'a'} GPU, but ${this.lack(maker)}`;
  }

  private get renderNodes(): string[] {
    return namesIn(`${this.root}/dev/dri`).filter((name) => name.startsWith('renderD'));
  }

  private has(path: string): boolean {
    return existsSync(this.root + path);
  }

  private lack(maker?: typeof NVIDIA): string {
    const { root, renderNodes } = this;
    const { LD_LIBRARY_PATH = '', VK_DRIVER_FILES, VK_ICD_FILENAMES } = process.env;
    if (!this.hasGpuDeviceFile)
      return "no device file for it. Install the GPU's driver, or pass the GPU to this container or job.";
    const isOpen = (node: string): boolean =>
      !!tryOrUndefined(() => (accessSync(`${root}/dev/dri/${node}`, constants.R_OK | constants.W_OK), true));
    if (maker !== NVIDIA && renderNodes.length && !renderNodes.some(isOpen))
      return `this user may not open /dev/dri/${renderNodes[0]}. Join the group that owns it.`;

    const lacks: string[] = [];
    if (![...LIBRARY_FOLDERS, ...LD_LIBRARY_PATH.split(':')].some((folder) => this.has(`${folder}/libvulkan.so.1`)))
      lacks.push('no Vulkan loader: install libvulkan1 or vulkan-loader');
    const named = VK_DRIVER_FILES || VK_ICD_FILENAMES;
    const drivers = named ? named.split(':') : DRIVER_FOLDERS.flatMap((folder) => namesIn(root + folder));
    if (!drivers.some((file) => maker?.driver.test(file) ?? true)) {
      const remedy = named
        ? `unset ${VK_DRIVER_FILES ? 'VK_DRIVER_FILES' : 'VK_ICD_FILENAMES'}`
        : maker === NVIDIA
          ? "install NVIDIA's graphics libraries, or start the container with NVIDIA_DRIVER_CAPABILITIES=graphics,utility"
          : 'install mesa-vulkan-drivers';
      lacks.push(`no Vulkan driver for it: ${remedy}`);
    }
    return lacks.length
      ? `${lacks.join('; and ')}.`
      : 'Dawn does not accept its Vulkan driver. Update that; SDEGPU_DEBUG=1 shows what Dawn says.';
  }
}

/** What would make Dawn's binary load, from what the system's loader said. */
export function explainDawnLoadFailure(
  said: string,
  { platform, arch, kernel } = { platform: process.platform, arch: process.arch, kernel: release() },
): string {
  if (!['linux', 'darwin', 'win32'].includes(platform) || !['x64', 'arm64'].includes(arch))
    return `It exists for Linux, macOS and Windows on x64 and arm64, and this is ${platform} on ${arch}.`;
  if (/^Cannot find (module|package)/.test(said)) return 'Its package, webgpu, is incomplete. Reinstall sdegpu.';
  if (platform === 'win32') return "It needs Microsoft's Visual C++ redistributable.";
  if (platform === 'darwin')
    return parseInt(kernel) < FIRST_DARWIN
      ? 'It needs macOS 15 or later.'
      : 'macOS may hold it in quarantine. Reinstall sdegpu, and let the install script of webgpu run.';
  if (/GLIBC_|ld-linux|Error relocating|Error loading shared library/.test(said))
    return 'It needs glibc 2.34 or later, as in Debian 12 or Ubuntu 22.04. Alpine has none.';
  if (/GLIBCXX_|CXXABI_/.test(said))
    return 'It needs the libstdc++ of GCC 12 or later (GLIBCXX_3.4.30). Put one on LD_LIBRARY_PATH, or use a container of Debian 12.';
  const library = /([\w+.-]+\.so[\d.]*): cannot open/.exec(said)?.[1];
  return library ? `It needs the library ${library}.` : 'Reinstalling sdegpu may help.';
}
