/** The productions that interrupt the states that a model already has, with events and jumps. */
import { tidy } from '../../random-models/random.js';
import { jumpRate } from './inputs.js';

const canWatch = ({ isUnresolved }) => !isUnresolved;

/** Returns a condition that a signal meets on a fair share of the paths, and that is false at its centre. */
function thresholdOf(draft, signal) {
  const { pick, chance, between } = draft.random;
  if (signal.condition && chance(0.85)) return signal.condition;
  // The largest of n normal variates is about sqrt(2 log n).
  const spreads = Math.sqrt(2 * Math.log(2 + signal.rate * draft.span)) * between(0.6, 1.2);
  const canFall = signal.isWhole ? signal.centre > 2 : !signal.condition;
  // A condition that holds at the start ends many models at once, so a state that starts high usually has to fall.
  const startsHigh = draft.initial[signal.name] > draft.valueOf(signal, spreads);
  const side = canFall ? (startsHigh ? pick(1, -1, -1, -1, -1) : pick(1, 1, -1)) : 1;
  return `${signal.name} ${side > 0 ? '>=' : '<='} ${draft.parameter('L', draft.valueOf(signal, side * spreads))}`;
}

/** Returns the assignment that displaces a signal by about its spread. */
function displacement(draft, { name, spread, isPositive, isWhole }) {
  if (isWhole) return { [name]: `${name} + ${Math.ceil(spread)}` };
  if (isPositive) return { [name]: `${draft.random.pick(0.8, 0.95)}*${name}` };
  return { [name]: `${name} ${draft.random.pick('+', '-')} ${tidy(spread * draft.random.between(0.2, 1), 2)}` };
}

const resetOf = (draft, signal) => ({ [signal.name]: draft.valueOf(signal, 0), ...signal.alsoReset });

/** Adds a state that counts, observes it, and returns the assignment that raises it. */
function tally(draft) {
  const T = draft.state('T', 0);
  draft.observable(T, 1);
  return { [T]: `${T} + 1` };
}

/** Returns an assignment to something other than the signal. Only later signals qualify, so events cannot loop. */
function sideEffect(draft, signal) {
  const target = draft.signal((other, i) => other.isRobust && i > draft.signals.indexOf(signal));
  return target ? displacement(draft, target) : tally(draft);
}

function observeEvent(draft, event) {
  const { pick, chance } = draft.random;
  if (chance(0.8)) draft.observable(`count(${event})`, 1);
  else draft.observable(`first(${event})`, draft.span / 100);
  const signal = draft.signal(canWatch);
  if (signal && chance(0.4)) {
    draft.observable(...pick([`first(${event})`, draft.span / 100], [`at(${signal.name}, ${event})`, signal.spread]));
  }
}

/** Returns a production that adds an event on a threshold of a signal. `actionOf` returns what the event does. */
function onThreshold(stem, test, actionOf) {
  return (draft) => {
    const signal = draft.signal((other) => other.condition && test(other)) ?? draft.signal(test);
    if (!signal) return false;
    observeEvent(draft, draft.event(stem, { when: thresholdOf(draft, signal), ...actionOf(draft, signal) }));
    return true;
  };
}

export const stop = onThreshold('halt', canWatch, () => ({ stop: true }));

export const firstPassage = onThreshold('hit', canWatch, () => ({}));

export const reset = onThreshold('reset', canWatch, (draft, signal) => ({
  set: { ...resetOf(draft, signal), ...(draft.random.chance(0.4) && sideEffect(draft, signal)) },
}));

/** An event that fires at every upward crossing by a state without noise, and leaves that state alone. */
export const crossing = onThreshold(
  'cross',
  (signal) => canWatch(signal) && !signal.isRough,
  (draft, signal) => ({ set: sideEffect(draft, signal) }),
);

/** Two events with the same condition, of which the first makes the condition false again. */
export function twoAtOnce(draft) {
  const signal = draft.signal(canWatch);
  if (!signal) return false;
  const when = thresholdOf(draft, signal);
  observeEvent(draft, draft.event('reset', { when, set: resetOf(draft, signal) }));
  draft.event('also', { when, set: tally(draft) });
  return true;
}

function schedule(draft) {
  const { pick, chance } = draft.random;
  if (chance(0.5)) return { every: tidy(draft.span / pick(2, 4, 5, 7.3, 20)) };
  return { at: [...new Set([draft.date(), pick(draft.date(), draft.span / 2)])].sort((a, b) => a - b) };
}

/** A dose or a dividend. */
export function datedChange(draft) {
  const signal = draft.signal(({ isRobust }) => isRobust);
  if (!signal) return false;
  draft.event('dated', { ...schedule(draft), set: displacement(draft, signal) });
  return true;
}

/** A condition that is tested only on dates. */
export function datedTest(draft) {
  const signal = draft.signal(({ isTransient }) => !isTransient);
  if (!signal) return false;
  const when = `${signal.name} > ${tidy(signal.centre + 0.713 * signal.spread, 5)}`;
  const action = draft.random.pick(
    () => ({ stop: true }),
    () => ({ set: sideEffect(draft, signal) }),
  )();
  observeEvent(draft, draft.event('test', { ...schedule(draft), when, ...action }));
  return true;
}

/** Jumps with random sizes, in a state that otherwise moves continuously. */
export function markedJumps(draft) {
  const signal = draft.signal(({ isRobust, isWhole }) => isRobust && !isWhole);
  if (!signal) return false;
  const { name, centre, spread, isPositive } = signal;
  const rate = draft.rate(0.5, 30);
  const J = draft.name('J');
  const size = tidy((isPositive ? spread / centre / 2 : spread) * Math.min(Math.sqrt(signal.rate / rate), 1), 2);
  const laws = [`normal(0, ${size})`, `uniform(-${size}, ${tidy(size / 2)})`];
  const law = draft.random.pick(...laws, ...(isPositive ? [] : [`exponential(${tidy(size / 2)})`]));
  const jump = draft.jump(jumpRate(draft, rate), { [J]: law });
  draft.add(name, isPositive ? `${name}*(exp(${J}) - 1)*${jump}` : `${J}*${jump}`);
  return true;
}
