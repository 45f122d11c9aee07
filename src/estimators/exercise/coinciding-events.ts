/**
 * Finds the events that fall on an exercise date and change the payoff, such as a dividend. The event then comes first,
 * whereas the holder of a call can usually exercise just before the price drops. The two orders give different prices,
 * so the user is told which one the run has.
 */
import { exerciseRulesOf, type ExerciseRule } from '../../compile/exercise/rule.js';
import { isTimeSwitch } from '../../compile/layout.js';
import { FUNCTIONAL, isExtreme, isIntegral, PARAMETER, STATE, time, type Instance } from '../../model/definition.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { withRoundingTolerance } from '../../symbolic/rounding-tolerance.js';
import { quote } from '../../util/text.js';

/** A test of time is compared with its outcome this fraction of the elapsed time earlier, which is far above rounding. */
const JUST_BEFORE = 1e-10;
/** The date that a notice suggests is earlier by this fraction of the time since the previous exercise date. */
const SUGGESTED_LEAD = 1e-3;

/** Returns true if an event changes an expression at the instant `date` at which it fires. */
function changesAtOnce(instance: Instance, event: number, date: number, expression: Node): boolean {
  const { events, functionals } = instance.definition;
  return topologicalOrder([expression]).some(({ family, value: index }) => {
    if (family === STATE) return events[event].set.has(index);
    if (family !== FUNCTIONAL) return false;
    const call = functionals[index];
    if (call.event !== undefined) return call.event === event;
    const samplesNow = isExtreme(call) || (!isIntegral(call) && instance.fixings[index].includes(date));
    return samplesNow && changesAtOnce(instance, event, date, call.argument);
  });
}

/**
 * Returns those of `dates` at which an event can fire by the clock. It has that date, or its condition has a test of
 * time, such as t >= 0.5, that changes on arriving there.
 */
function datesOfEvent(
  { definition, eventTimes, times, values }: Instance,
  event: number,
  dates: readonly number[],
): number[] {
  const { when, dates: ownDates } = definition.events[event];
  if (ownDates || !when) {
    const eventDates = new Set(eventTimes[event]);
    return dates.filter((date) => eventDates.has(date));
  }
  const tests = topologicalOrder([when], isTimeSwitch).filter(isTimeSwitch);
  const evaluate = evaluator(tests.map((test) => withRoundingTolerance(test, time)));
  const outcomesAt = (t: number): string =>
    String(evaluate(({ family, value: index }) => (family === PARAMETER ? values[index] : t)));
  return dates.filter(
    (date) => date > times[0] && outcomesAt(date) !== outcomesAt(date - JUST_BEFORE * (date - times[0])),
  );
}

function noticeOf({ description, knots }: ExerciseRule, eventName: string, dates: readonly number[]): string {
  const [date] = dates;
  const others = dates.length > 1 ? ` and ${dates.length - 1} later date${dates.length > 2 ? 's' : ''}` : '';
  const previous = knots[knots.indexOf(date) - 1];
  const example = (t: number): number => Number(t.toPrecision(8));
  const remedy =
    previous === undefined
      ? "move the event's date slightly later"
      : `list an exercise date slightly earlier, such as ${example(date - SUGGESTED_LEAD * (date - previous))}`;
  return (
    `The event ${quote(eventName)} changes the payoff of ${description} on the exercise date ${date}${others}. ` +
    `The event comes first, so the holder gets the changed payoff. To allow exercise before the event, ${remedy}.`
  );
}

/** Returns a notice for each event that changes the payoff of an `exercise()` on one of its dates. */
export function coincidingEventNotices(instance: Instance): string[] {
  return exerciseRulesOf(instance).flatMap((rule) =>
    instance.definition.events.flatMap(({ name }, event) => {
      const dates = datesOfEvent(instance, event, instance.fixings[rule.functional]).filter((date) =>
        changesAtOnce(instance, event, date, rule.payoff),
      );
      return dates.length ? noticeOf(rule, name, dates) : [];
    }),
  );
}
