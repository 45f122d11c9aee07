/**
 * Explains why WebGPU does not work on this machine, so that messages can tell the user what to install.
 * `LinuxMachine` inspects /dev, /sys and the Vulkan installation for a GPU that Dawn cannot reach, and
 * `explainDawnLoadFailure` interprets the error that occurs when Dawn's native library cannot be loaded.
 */
import { accessSync, constants, existsSync, readdirSync, readFileSync } from 'node:fs';
import { release } from 'node:os';
import { tryOrUndefined } from './try-or-undefined.js';

interface GpuVendor {
  readonly name: string;
  /** Matches the file names of the vendor's Vulkan driver manifests. */
  readonly driverPattern: RegExp;
}

/** A graphics card on the PCI bus. */
export interface GraphicsCard {
  readonly address: string;
  readonly vendor: GpuVendor;
  /** Its PCI vendor ID and device ID, as in `0x10de:0x20b0`. */
  readonly model: string;
}

/** GPU vendors by PCI vendor ID. Any other display device is taken to be a server's console or a virtual one. */
const VENDORS: Record<string, GpuVendor> = {
  '0x10de': { name: 'NVIDIA', driverPattern: /nvidia|nouveau/ },
  '0x1002': { name: 'AMD', driverPattern: /radeon|amd/ },
  '0x8086': { name: 'Intel', driverPattern: /intel/ },
};
const NVIDIA = VENDORS['0x10de'];

const PCI_DEVICES = '/sys/bus/pci/devices';
/** The prefix of the PCI class codes of display controllers. */
const PCI_DISPLAY_CLASS = '0x03';
/** The device files through which a GPU is used: Linux's DRI, NVIDIA, WSL, Arm Mali and Qualcomm Adreno. */
const GPU_DEVICE_FILES = ['/dev/dri', '/dev/nvidiactl', '/dev/dxg', '/dev/mali0', '/dev/kgsl-3d0'];
const VULKAN_DRIVER_FOLDERS = ['/etc', '/usr/share', '/usr/local/share'].map((folder) => `${folder}/vulkan/icd.d`);
const LIBRARY_FOLDERS = ['/usr/lib', '/usr/lib64', '/usr/lib/x86_64-linux-gnu', '/usr/lib/aarch64-linux-gnu'];
/** The major kernel version of macOS 15, the oldest release on which Dawn loads. */
const MIN_DARWIN_VERSION = 24;

/** Returns the sorted names in a folder, or none if it cannot be read. */
const listFolder = (folder: string): string[] => tryOrUndefined(() => readdirSync(folder).sort()) ?? [];

/** Returns the trimmed text of a file, or an empty string if it cannot be read. */
const readText = (file: string): string => tryOrUndefined(() => readFileSync(file, 'utf8').trim()) ?? '';

function canReadAndWrite(file: string): boolean {
  try {
    accessSync(file, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Inspects the GPUs and the graphics drivers of a Linux machine through its file system. */
export class LinuxMachine {
  /** `root` is prefixed to every path, so that tests can describe a machine with a folder of files. */
  constructor(private readonly root = '') {}

  /** Whether there is any device file through which a GPU could be used. */
  get hasGpuDeviceFile(): boolean {
    return GPU_DEVICE_FILES.some((file) => this.exists(file));
  }

  /** The graphics cards of known vendors, ordered by PCI address. Inside a container, the host's cards are included. */
  get cards(): GraphicsCard[] {
    return listFolder(this.root + PCI_DEVICES).flatMap((address) => {
      const attribute = (name: string): string => readText(`${this.root}${PCI_DEVICES}/${address}/${name}`);
      const vendor = attribute('class').startsWith(PCI_DISPLAY_CLASS) && VENDORS[attribute('vendor')];
      return vendor ? { address, vendor, model: `${attribute('vendor')}:${attribute('device')}` } : [];
    });
  }

  /**
   * Explains why Dawn cannot use this machine's GPU, and how to fix that. Call it only after Dawn has found no hardware
   * adapter. It returns undefined if the machine has no GPU.
   */
  explainUnusedGpu(): string | undefined {
    if (this.exists('/dev/dxg'))
      return 'This machine has a GPU, but WSL has no Vulkan driver that Dawn accepts. Run sdegpu with Node for Windows instead.';
    const vendors = this.cards.map(({ vendor }) => vendor);
    const vendor = this.exists('/dev/nvidiactl') || vendors.includes(NVIDIA) ? NVIDIA : vendors.at(-1);
    // A render node without a PCI vendor is a GPU that is not on that bus. One with an unknown vendor is not counted.
    const isNonPciGpu = (node: string): boolean => !readText(`${this.root}/sys/class/drm/${node}/device/vendor`);
    if (!vendor && !this.exists('/dev/mali0') && !this.renderNodes.some(isNonPciGpu)) return undefined;
    return `This machine has ${vendor ? `an ${vendor.name}` : 'a'} GPU, but ${this.describeProblem(vendor)}`;
  }

  /** The names of the files in /dev/dri through which programs can compute on a GPU. */
  private get renderNodes(): string[] {
    return listFolder(`${this.root}/dev/dri`).filter((name) => name.startsWith('renderD'));
  }

  private exists(path: string): boolean {
    return existsSync(this.root + path);
  }

  /** Completes the sentence "This machine has a GPU, but ..." with the first problem found and its remedy. */
  private describeProblem(vendor?: GpuVendor): string {
    if (!this.hasGpuDeviceFile)
      return "no device file for it. Install the GPU's driver, or pass the GPU to this container or job.";
    const { renderNodes } = this;
    const isAccessible = (node: string): boolean => canReadAndWrite(`${this.root}/dev/dri/${node}`);
    if (vendor !== NVIDIA && renderNodes.length && !renderNodes.some(isAccessible))
      return `this user may not open /dev/dri/${renderNodes[0]}. Add the user to the group that owns that file.`;

    const missing: string[] = [];
    if (!this.hasVulkanLoader()) missing.push('no Vulkan loader: install libvulkan1 or vulkan-loader');
    const driverRemedy = this.remedyForMissingDriver(vendor);
    if (driverRemedy) missing.push(`no Vulkan driver for it: ${driverRemedy}`);
    if (missing.length) return `${missing.join('; and ')}.`;
    return "Dawn does not accept its Vulkan driver. Update the driver, or set SDEGPU_DEBUG=1 to see Dawn's messages.";
  }

  private hasVulkanLoader(): boolean {
    const folders = [...LIBRARY_FOLDERS, ...(process.env.LD_LIBRARY_PATH ?? '').split(':')];
    return folders.some((folder) => this.exists(`${folder}/libvulkan.so.1`));
  }

  /** Says how to get a Vulkan driver for the vendor's GPUs, or returns undefined if Vulkan can already find one. */
  private remedyForMissingDriver(vendor?: GpuVendor): string | undefined {
    // Either variable replaces the usual search for drivers with a list of files.
    const { VK_DRIVER_FILES, VK_ICD_FILENAMES } = process.env;
    const override = VK_DRIVER_FILES || VK_ICD_FILENAMES;
    const drivers = override
      ? override.split(':')
      : VULKAN_DRIVER_FOLDERS.flatMap((folder) => listFolder(this.root + folder));
    if (drivers.some((file) => !vendor || vendor.driverPattern.test(file))) return undefined;
    if (override) return `unset ${VK_DRIVER_FILES ? 'VK_DRIVER_FILES' : 'VK_ICD_FILENAMES'}`;
    if (vendor === NVIDIA)
      return "install NVIDIA's graphics libraries, or start the container with NVIDIA_DRIVER_CAPABILITIES=graphics,utility";
    return 'install mesa-vulkan-drivers';
  }
}

/** Says what Dawn's native library needs in order to load, given the error message from the attempt to load it. */
export function explainDawnLoadFailure(
  message: string,
  { platform, arch, kernel } = { platform: process.platform, arch: process.arch, kernel: release() },
): string {
  if (!['linux', 'darwin', 'win32'].includes(platform) || !['x64', 'arm64'].includes(arch))
    return `Dawn is available for Linux, macOS and Windows on x64 and arm64, but this is ${platform} on ${arch}.`;
  if (/^Cannot find (module|package)/.test(message)) return 'The webgpu package is incomplete. Reinstall sdegpu.';
  if (platform === 'win32') return "Dawn needs Microsoft's Visual C++ redistributable.";
  if (platform === 'darwin')
    return parseInt(kernel) < MIN_DARWIN_VERSION
      ? 'Dawn needs macOS 15 or later.'
      : 'macOS may have quarantined it. Reinstall sdegpu, and allow the install script of the webgpu package to run.';
  if (/GLIBC_|ld-linux|Error relocating|Error loading shared library/.test(message))
    return 'Dawn needs glibc 2.34 or later, as in Debian 12 or Ubuntu 22.04. Alpine does not have glibc.';
  if (/GLIBCXX_|CXXABI_/.test(message))
    return 'Dawn needs the libstdc++ of GCC 12 or later (GLIBCXX_3.4.30). Put one on LD_LIBRARY_PATH, or use a Debian 12 container.';
  const library = /([\w+.-]+\.so[\d.]*): cannot open/.exec(message)?.[1];
  return library ? `Dawn needs the library ${library}.` : 'Reinstalling sdegpu may help.';
}
