/** The productions that observe a signal, directly or through a path functional. */
import { tidy } from '../../random-models/random.js';
import { standardised } from './inputs.js';

/** Returns a level within a signal's range. Its odd digits keep it off the values at which events leave paths. */
const levelOf = (draft, { centre, spread }) => tidy(centre + spread * draft.random.pick(0.0137, 0.5219, 1.0731), 7);

/** Returns a production from a function that gives an observable of a signal and that observable's size. */
function observing(test, observableOf) {
  return (draft) => {
    const signal = draft.signal(test);
    if (!signal) return false;
    draft.observable(...observableOf(signal, draft));
    return true;
  };
}

const isAny = () => true;
const isResolved = ({ isUnresolved }) => !isUnresolved;
const interval = (draft) => tidy(draft.span / draft.random.pick(4, 10, 12.5, 50));

export const payoff = observing(isAny, (x, draft) => [`max(${x.name} - ${levelOf(draft, x)}, 0)`, x.spread]);

export const digital = observing(isAny, (x, draft) => [`${x.name} > ${levelOf(draft, x)}`, 1]);

export const integral = observing(isResolved, (x, draft) => [
  `integral(${draft.random.pick(standardised(x), `${standardised(x)}^2`)})`,
  x.isTransient ? 0 : draft.span / 10,
]);

export const occupation = observing(isResolved, (x, draft) => [
  `integral(${x.name} > ${levelOf(draft, x)})`,
  draft.span / 10,
]);

export const highest = observing(isResolved, (x) => [`highest(${x.name})`, x.spread]);

export const lowest = observing(isResolved, (x) => [`lowest(${x.name})`, x.spread]);

export const knockOut = observing(isResolved, (x, draft) => [
  `${standardised(x)}*(highest(${x.name}) < ${tidy(levelOf(draft, x) + x.spread, 7)})`,
  1,
]);

export const fixings = observing(isAny, (x, draft) => [
  `${draft.random.pick('average', 'total')}(${x.name}, ${interval(draft)})`,
  x.spread,
]);

export const earlierValue = observing(isResolved, (x, draft) => [
  `${x.name} - at(${x.name}, ${draft.date()})`,
  x.spread,
]);

export const product = observing(isAny, (x, draft) => [`${standardised(x)}*${standardised(draft.signal())}`, 1]);
