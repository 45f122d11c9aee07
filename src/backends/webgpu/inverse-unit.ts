/** The largest power of two that f32 holds. */
const MAX_F32_POWER = 2 ** 127;

/**
 * Returns the factor with which the device standardises values that have the given unit. A value that has decayed below
 * the range of f32 is 0 on the device, and the factor must stay finite for their product to be 0 too.
 */
export const inverseUnit = (unit: number): number => Math.min(1 / unit, MAX_F32_POWER);
