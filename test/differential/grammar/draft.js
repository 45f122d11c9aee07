/**
 * A model under construction, to which the productions of the grammar add.
 *
 * A production that adds a state also describes it as a _signal_, which later productions may feed into an equation,
 * watch with an event, or observe. A signal has these fields:
 *
 * - `name`, and `centre` and `spread`, which say roughly where the state's values lie.
 * - `rate`, which says roughly how often it takes an independent value.
 * - `isRough`, if it has a noise of its own. An event that watches it must then move it off the threshold or fire once.
 * - `isPositive`, if it must stay above zero, and `isWhole`, if it is a count.
 * - `isRobust`, if its equation remains harmless however far jumps and events displace it.
 * - `isUnresolved`, if it varies within a step of the reference. It may then be observed at instants or enter a drift
 *   linearly, but nothing may depend on its extremes.
 * - `isTransient`, if it dies away so fast that the reference resolves it only after each date that changes it.
 * - `condition`, if it has a threshold of special interest, such as the top of a barrier.
 * - `alsoReset`, if an event that returns it to its centre must assign to other states too.
 */
import { randomFor, tidy } from '../../random-models/random.js';

/** The reference takes at least as many steps as a rate of this many per time span would need. */
const SLOWEST_RESOLVED = 40;

export class Draft {
  signals = [];
  /** The names of the productions that were applied. */
  productions = [];
  parameters = {};
  initial = {};
  /** The terms of each state's equation. */
  terms = {};
  jumps = {};
  events = {};
  correlation = [];
  observe = {};
  #noises = [];
  #counts = {};

  constructor(seed) {
    this.random = randomFor(seed);
    this.span = this.random.pick(1, 10, this.random.between(0.01, 10_000), this.random.between(1, 1000));
    this.calculus = this.random.pick('ito', 'ito', 'ito', 'stratonovich');
    this.hints = { rates: [tidy(SLOWEST_RESOLVED / this.span, 3)], decay: {}, switches: [], sizes: {} };
  }

  /** Returns an unused name that starts with the stem. */
  name(stem) {
    this.#counts[stem] = (this.#counts[stem] ?? 0) + 1;
    return `${stem}${this.#counts[stem]}`;
  }

  /** Adds a parameter, and returns its name. */
  parameter(stem, value) {
    const name = this.name(stem);
    this.parameters[name] = tidy(value, 5);
    return name;
  }

  /** Returns a random rate, given the limits of its product with the time span. */
  rate(low, high) {
    return tidy(this.random.between(low, high) / this.span, 2);
  }

  /** Returns a random time within the span. */
  date() {
    return tidy(this.span * this.random.between(0.1, 0.95), 2);
  }

  /** Returns a random unit for a state. */
  unit() {
    return this.random.pick(1, 1, this.random.between(0.001, 1000));
  }

  /** Adds a state, and returns its name. */
  state(stem, initial) {
    const name = this.name(stem);
    this.initial[name] = typeof initial === 'number' ? tidy(initial, 5) : initial;
    return name;
  }

  /** Adds terms, such as `(a - X)*dt`, to a state's equation. It skips those that are false. */
  add(state, ...terms) {
    (this.terms[state] ??= []).push(...terms.filter(Boolean));
  }

  /** Tells the reference to resolve a rate, which is a number or an expression. */
  resolve(rate) {
    this.hints.rates.push(typeof rate === 'number' ? tidy(rate, 3) : rate);
  }

  /** Returns the differential of a noise that nothing else will use. */
  privateNoise() {
    return `d${this.name('W')}`;
  }

  /** Returns the differential of a noise. It may be an earlier one, or a new one that is correlated with an earlier. */
  noise() {
    const { pick, chance } = this.random;
    const earlier = pick(...this.#noises);
    if (earlier && chance(0.25)) return `d${earlier}`;
    const noise = this.name('W');
    this.#noises.push(noise);
    // Disjoint pairs always make a valid correlation matrix.
    if (earlier && !this.correlation.flat().includes(earlier) && chance(0.5)) {
      this.correlation.push([earlier, noise, pick(-0.9, -0.6, 0.3, 0.8)]);
    }
    return `d${noise}`;
  }

  /** Adds a jump process, and returns its differential. */
  jump(rate, marks) {
    const name = this.name('N');
    this.jumps[name] = { rate, ...(marks && { marks }) };
    return `d${name}`;
  }

  /** Adds an event, and returns its name. */
  event(stem, event) {
    const name = this.name(stem);
    this.events[name] = event;
    return name;
  }

  /** Adds an observable. `size` is a scale beside which a tiny error does not matter, even if the value is tinier. */
  observable(expression, size) {
    if (Object.values(this.observe).includes(expression)) return;
    const name = this.name('o');
    this.observe[name] = expression;
    this.hints.sizes[name] = tidy(size, 2);
  }

  /** Returns a random signal among those that pass the test, or undefined if there is none. */
  signal(test = () => true) {
    return this.random.pick(...this.signals.filter(test));
  }

  /** Returns a value that lies the given number of spreads from a signal's centre, and that it can take. */
  valueOf({ centre, spread, isPositive, isWhole }, spreads) {
    const value =
      isPositive && spreads < 0 ? centre * Math.exp((spreads * spread) / centre) : centre + spreads * spread;
    return isWhole ? Math.max(Math.round(value), 0) : tidy(value, 6);
  }

  /** Applies one of the productions, which are functions of the draft. One that does not apply returns false. */
  apply(productions) {
    for (const [name, production] of this.random.some(Infinity, Object.entries(productions))) {
      if (production(this) === false) continue;
      this.productions.push(name);
      return;
    }
  }
}
