/**
 * Places the two points of a finite difference around a parameter's value, once their distance from it (the bump) is
 * known. A move is the parameter's name with those two points, `up` and `down`. The points must be values that the
 * model allows, and should not straddle a discontinuity.
 */
import type { Job } from '../compile/job.js';
import type { ParameterMove } from '../compile/sensitivities/stencil.js';
import type { Instance } from '../model/definition.js';
import { instantiate, parameterIndex, parameterLookup, scheduleOf } from '../model/instance.js';
import { InputError } from '../util/errors.js';
import { distanceToDiscontinuity } from './parameter-discontinuities.js';

/** A bump of less than this fraction of the parameter would be lost in f32 rounding. */
export const MIN_RELATIVE_BUMP = 1e-4;
/** The usual size of a bump relative to its parameter, with which the search for a better one starts. */
export const INITIAL_RELATIVE_BUMP = 0.01;
/** A bump goes at most this fraction of the way to a discontinuity, so that f32 can still tell the two apart. */
const MAX_APPROACH = 0.9;
/**
 * For a digital payoff, a one-sided difference has five times the variance of a central one of the same width. So a
 * central difference is the better choice as long as it is at least this fraction as wide.
 */
const MIN_CENTRAL_WIDTH = 0.2;

/** Rounds a distance down to four significant bits, so that f32 rounds a value and its bumped values alike. */
export function roundDownToFourBits(distance: number): number {
  const unit = 2 ** (Math.floor(Math.log2(distance)) - 3);
  // A distance of 0 is returned as it is, because the formula would give NaN.
  return distance && unit * Math.floor(distance / unit);
}

/**
 * Returns a move that stays clear of the discontinuities within `distance` of the parameter. Returns nothing if there
 * are none, or if they leave no room. When several parameters move at once, they share the room equally.
 */
function moveAvoidingDiscontinuities(
  { system }: Job,
  parameter: string,
  distance: number,
  movingParameters: number,
): ParameterMove | undefined {
  const value = parameterLookup(system.instance)(parameter);
  const index = parameterIndex(system.instance.definition, parameter);
  const room = distanceToDiscontinuity(system, index, 2 * distance * movingParameters).map(
    (onOneSide) => onOneSide / movingParameters,
  );
  if (Math.min(...room) >= distance) return undefined;

  const [below, above] = room.map((onOneSide) => MAX_APPROACH * onOneSide);
  const central = roundDownToFourBits(Math.min(below, above));
  const oneSided = roundDownToFourBits(Math.max(below, above) / 2);
  // With no room on either side, as exactly on the condition t == T, there is no derivative to find.
  const minWidth = MIN_RELATIVE_BUMP * Math.min(Math.abs(value) || 1, distance / INITIAL_RELATIVE_BUMP);
  if (Math.max(central, oneSided) < minWidth) return undefined;
  if (central >= MIN_CENTRAL_WIDTH * oneSided) return { parameter, up: value + central, down: value - central };
  if (above > below) return { parameter, up: value + 2 * oneSided, down: value + oneSided };
  return { parameter, up: value - oneSided, down: value - 2 * oneSided };
}

/** Returns whether the model accepts some values of parameters. Throws if they would change the model's dates. */
export function isAllowedSetting(instance: Instance, set: Readonly<Record<string, number>>): boolean {
  const { definition, overrides } = instance;
  let moved: Instance;
  try {
    moved = instantiate(definition, { ...overrides, set: { ...overrides.set, ...set } });
  } catch (error) {
    if (error instanceof InputError) return false;
    throw error;
  }
  if (scheduleOf(moved) !== scheduleOf(instance)) {
    throw new InputError(
      `--sensitivity ${Object.keys(set).join(':')} is not possible, because that parameter moves the outputs, the fixings or an event. ` +
        'Compare runs with different values of it instead.',
    );
  }
  return true;
}

/**
 * Returns a move of about `distance` in each direction. It is central if there is room. Otherwise it is one-sided, as
 * next to a barrier or for a correlation of 1.
 */
export function placeMove(job: Job, parameter: string, distance: number, movingParameters = 1): ParameterMove {
  const value = parameterLookup(job.instance)(parameter);
  const isAllowed = (moved: number): boolean => isAllowedSetting(job.instance, { [parameter]: moved });
  const avoiding = moveAvoidingDiscontinuities(job, parameter, distance, movingParameters);
  if (avoiding && isAllowed(avoiding.up) && isAllowed(avoiding.down)) return avoiding;

  for (const width of [distance, distance / 4]) {
    if (isAllowed(value + width) && isAllowed(value - width))
      return { parameter, up: value + width, down: value - width };
  }
  // A one-sided difference of two points has an error of first order, so it needs a narrower bump for the same bias.
  const [up, down] = [value + distance / 4, value - distance / 4].map((moved) => (isAllowed(moved) ? moved : value));
  if (up === down) {
    throw new InputError(
      `--sensitivity ${parameter} is not possible, because the model allows no other value near ${value}.`,
    );
  }
  return { parameter, up, down };
}
