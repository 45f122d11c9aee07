/**
 * The environment variables that make Mesa's device-selection layer for Vulkan hide all GPUs but one. They follow
 * `src/vulkan/device-select-layer/device_select_layer.c` in Mesa 22.3.6 and 25.0.7.
 */
import type { GraphicsCard } from './gpu-diagnosis.js';

type Selection = Record<string, string>;

/**
 * Selects the card at a PCI address. A layer that does not understand the `!`, or that finds no such card, hides
 * nothing, so the caller can see whether the selection has worked.
 *
 * `MESA_VK_DEVICE_SELECT_FORCE_DEFAULT_DEVICE` must not replace the `!`. Before Mesa 23.0.4 the comparison of addresses
 * is inverted, and the layer takes the last GPU whose address differs. Nearly every address would give the same GPU.
 */
export const selectCard = ({ address }: GraphicsCard): Selection => ({
  DRI_PRIME: `pci-${address.replace(/[:.]/g, '_')}!`,
});

/** Selects the last GPU of a model, in the order that Vulkan has without the layer. Mesa 22 understands this too. */
export const selectLastOfModel = (model: string): Selection => ({
  MESA_VK_DEVICE_SELECT: model,
  MESA_VK_DEVICE_SELECT_FORCE_DEFAULT_DEVICE: '1',
});

/** Turns the layer off, so that it does not reorder the GPUs. */
export const WITHOUT_LAYER: Selection = { NODEVICE_SELECT: '1' };

/** Lists the models of which there are at least `count` cards. */
export function modelsWithAtLeast(count: number, cards: readonly GraphicsCard[]): string[] {
  const models = cards.map(({ model }) => model);
  return [...new Set(models)].filter((model) => models.filter((other) => other === model).length >= count);
}
