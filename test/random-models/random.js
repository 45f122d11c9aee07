/**
 * A small seeded random generator. It is written here so that the random models do not depend on any library's version.
 */

/** Rounds to significant digits. The default removes rounding noise, so that a model prints as a user would type it. */
export const tidy = (value, digits = 12) => Number(value.toPrecision(digits));

/** Rounds to two significant digits. */
export const twoDigits = (value) => tidy(value, 2);

/** Returns the functions that make a model's random choices, all drawing on one stream with the given seed. */
export function randomFor(seed) {
  let state = Math.imul(seed + 1, 0x2c1b3c6d);
  // Returns a number in [0, 1), by passing a Weyl sequence through MurmurHash3's finaliser.
  function uniform() {
    state = (state + 0x9e3779b9) | 0;
    let x = state;
    x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
    x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32;
  }
  const pick = (...choices) => choices[Math.floor(uniform() * choices.length)];
  const some = (count, choices) =>
    choices
      .map((choice) => [uniform(), choice])
      .sort(([a], [b]) => a - b)
      .slice(0, count)
      .map(([, choice]) => choice);
  return {
    /** Returns one of its arguments. Repeating an argument makes it more likely. */
    pick,
    /** Returns `count` of the choices, without replacement and in random order. */
    some,
    /** Returns true with probability `p`. */
    chance: (p) => uniform() < p,
    /** Returns a log-uniform number between the limits, rounded to two significant digits. */
    between: (low, high) => tidy(low * (high / low) ** uniform(), 2),
  };
}
