/**
 * The reference integrator. It writes a JavaScript function that follows one path of a model in short steps, and it
 * shares no code with sdegpu, so it is also a second reading of what the manual says about events and functionals.
 *
 * The grammar supplies these `hints`, from the numbers that it chose:
 *
 * - `rates` lists expressions for how fast the model can change. A step is `resolution` divided by the largest. They
 *   may use the states, `until`, which is the time to the next date or output, and `since`, which is the time since
 *   the start or since an event or a jump changed a state under `decay`.
 * - `decay` gives the linear decay rate of each state that is too fast to resolve (see diffusion.js).
 * - `switches` lists the times at which a coefficient is discontinuous.
 */
import { each, translatorFor } from './code.js';
import { stepToFirstCrossing } from './crossings.js';
import { diffusionCode } from './diffusion.js';
import { readModel } from './read.js';
import * as runtime from './runtime.js';

/** A path that needs more steps or firings shows a fault in the grammar, such as events in an endless loop. */
const MAX_STEPS = 1e7;

/** Returns the code that assigns to several states at once, each from the values before any assignment. */
function assignment(values, decay, js) {
  const entries = Object.entries(values);
  return `
    ${each(entries, ([x, value]) => `const ${x}_new = ${js(value)};`)}
    ${each(entries, ([x]) => `${x} = ${x}_new;`)}
    ${entries.some(([x]) => decay[x]) ? 'changedAt = t;' : ''}`;
}

/** Returns the code that picks one jump process, in proportion to the rates, and applies its jump. */
function jumpCode({ jumps, terms }, totalRate, decay, js) {
  const apply = ({ name, marks }) => {
    const changes = Object.entries(terms).flatMap(([x, own]) => (own[name] ? [[x, `${x} + (${own[name]})`]] : []));
    return `
      ${each(Object.entries(marks), ([mark, law]) => `const ${mark} = ${js(law)};`)}
      ${assignment(Object.fromEntries(changes), decay, js)}`;
  };
  return `
    let share = uniform(0, ${totalRate});
    ${jumps.map((jump) => `if ((share -= ${js(jump.rate)}) < 0) { ${apply(jump)} }`).join(' else ')}
    intensityLeft = exponential(1);`;
}

/** Returns the expression that each `highest` follows. A `lowest` is kept as the maximum of its negative. */
function extremesOf({ functionals }) {
  const extremes = functionals.filter(({ kind }) => kind === 'highest' || kind === 'lowest');
  return Object.fromEntries(extremes.map(({ name, kind, operands: [x] }) => [name, kind === 'lowest' ? `-(${x})` : x]));
}

/** Returns the code that updates the extremes, which see the values before, between and after events. */
const updateExtremes = (model, js) =>
  each(Object.entries(extremesOf(model)), ([name, x]) => `${name} = Math.max(${name}, ${js(x)});`);

/** Returns the code that fires an event, unless the path has stopped or the event fires only once and has done so. */
function firing(model, { name, set, stop, dates }, decay, js) {
  const samples = model.functionals.filter(({ kind, event }) => kind === 'at' && event === name);
  return `
    if (!isStopped && ${set || stop || dates ? true : `${name}_count === 0`}) {
      ${assignment(set ?? {}, decay, js)}
      ${updateExtremes(model, js)}
      if (${name}_count++ === 0) {
        ${name}_first = t;
        ${each(samples, (sample) => `${sample.name} = ${js(sample.operands[0])};`)}
      }
      ${stop ? 'isStopped = true;' : ''}
    }`;
}

/**
 * Returns the code that fires, in the order of the file, every event whose condition has become true, and repeats that
 * until none has. A located crossing may end a hair short of its threshold, so the condition counts as false again only
 * once it is below the value at which it fired.
 */
function thresholdEvents(model, thresholds, decay, js) {
  const fire = (event) => `if (isDue${thresholds.indexOf(event.excess)}) ${firing(model, event, decay, js)}`;
  const test = (excess, i) => `
    const excess${i} = ${js(excess)};
    const isDue${i} = threshold${i}_isArmed && (crossed === ${i} || excess${i} >= 0);
    if (isDue${i}) threshold${i}_isArmed = false, threshold${i}_firedAt = Math.min(excess${i}, 0);
    else if (excess${i} < threshold${i}_firedAt) threshold${i}_isArmed = true;`;
  const isSpent = ({ name, set, stop }) => (set || stop ? 'false' : `${name}_count > 0`);
  const retire = (excess, i) => {
    const events = model.events.filter((event) => event.excess === excess);
    return `if (${events.map(isSpent).join(' && ')}) threshold${i}_isArmed = false;`;
  };
  return `
    for (; !isStopped && steps < ${MAX_STEPS}; steps++) {
      ${each(thresholds, test)}
      ${each(thresholds, retire)}
      if (!(${thresholds.map((_, i) => `isDue${i}`).join(' || ')})) break;
      crossed = -1;
      ${each(
        model.events.filter(({ excess }) => excess),
        fire,
      )}
    }`;
}

/** Returns the code for the value of a functional, as the tables of docs/models.md and docs/events.md define it. */
function functionalValue({ name, kind, operands: [operand], event }, js) {
  if (kind === 'count') return `${event}_count`;
  if (kind === 'first') return `(${event}_count ? ${event}_first : t)`;
  if (kind === 'at') return `(${event ?? name}_count ? ${name} : ${js(operand)})`;
  if (kind === 'average') return `(${name}_count ? ${name} / ${name}_count : ${js(operand)})`;
  return kind === 'lowest' ? `(-${name})` : name;
}

/**
 * Compiles a model. Returns its output `times`, and `followPath(resolution, values)`, which writes each observable at
 * each of those times into `values`, time by time, and returns the number of steps that it took.
 */
export function compileReference(modelObject, { rates, decay = {}, switches = [] }) {
  const model = readModel(modelObject);
  const { initial, events, functionals, observables, outputs } = model;
  const js = translatorFor(model);
  const [datedEvents, fixings] = [events, functionals].map((items) => items.filter(({ dates }) => dates));
  const allDates = [0, ...outputs, ...switches, ...[...datedEvents, ...fixings].flatMap(({ dates }) => dates)];
  const knots = [...new Set(allDates)].sort((a, b) => a - b);
  const isAmong = (dates) => `'${knots.map((knot) => Number(dates.includes(knot))).join('')}'[knot] === '1'`;

  const thresholds = [...new Set(events.flatMap(({ excess }) => excess ?? []))];
  const extremes = extremesOf(model);
  const integrals = functionals.filter(({ kind }) => kind === 'integral').map(({ name }) => name);
  const { setup, draw, advance } = diffusionCode(model, decay, js);
  const states = [...Object.keys(initial), ...integrals];
  const totalRate = model.jumps.map(({ rate }) => js(rate)).join(' + ') || '0';
  const values = Object.fromEntries(
    functionals.map((functional) => [functional.name, functionalValue(functional, js)]),
  );

  // An early output must be several steps away at any resolution, or two resolutions would share its error.
  const earlyRate = `4 / (t + ${outputs[0]})`;
  // A jump comes when the integral of the total rate has used up an exponential variate. A step ends where that would
  // happen at the rate of its start, which is exact for rates that change only at jumps.
  const step = `
    const since = t - changedAt, until = date - t, rateBefore = ${totalRate};
    let h = Math.min(resolution / Math.max(${rates.map((rate) => js(rate))}, ${earlyRate}), until);
    const endsInJump = rateBefore * h > intensityLeft;
    if (endsInJump) h = intensityLeft / rateBefore;
    ${draw}
    ${stepToFirstCrossing(model, { thresholds, extremes, states, advance }, js)}
    t = until - h < 1e-13 * date ? date : t + h;
    intensityLeft -= h * (rateBefore + ${totalRate}) / 2;
    if (crossed < 0 && (endsInJump || intensityLeft <= 0)) { ${jumpCode(model, totalRate, decay, js)} }
    intensityLeft = Math.max(intensityLeft, 0);`;
  const datedEvent = (event) =>
    `if (${isAmong(event.dates)} && ${js(event.when ?? 1)}) ${firing(model, event, decay, js)}`;
  const fixing = ({ name, dates, operands: [x] }) => `if (${isAmong(dates)}) ${name} += ${js(x)}, ${name}_count++;`;

  const source = `
    const { ${Object.keys(runtime)} } = runtime;
    ${setup}
    return function followPath(resolution, values) {
      let t = 0, changedAt = 0, knot = 0, written = 0, steps = 0, isStopped = false, intensityLeft = exponential(1);
      ${each(Object.entries(initial), ([x, value]) => `let ${x} = ${js(value)};`)}
      ${each(functionals, ({ name }) => `let ${name} = ${extremes[name] ? -Infinity : 0}, ${name}_count = 0;`)}
      ${each(events, ({ name }) => `let ${name}_count = 0, ${name}_first = 0;`)}
      ${each(thresholds, (_, i) => `let threshold${i}_isArmed = true, threshold${i}_firedAt = 0;`)}
      while (knot < knots.length) {
        if (++steps > ${MAX_STEPS}) throw new Error('A path of the reference does not end.');
        const date = knots[knot];
        const wasStopped = isStopped;
        let crossed = -1;
        if (isStopped) t = date;
        if (t < date) { ${step} }
        ${updateExtremes(model, js)}
        if (t === date) { ${each(datedEvents, datedEvent)} }
        ${thresholds.length ? thresholdEvents(model, thresholds, decay, js) : ''}
        if (t < date) continue;
        if (!wasStopped) { ${each(fixings, fixing)} }
        if (${isAmong(outputs)}) { ${each(observables, (text) => `values[written++] = ${js(text, values)};`)} }
        knot++;
      }
      return steps;
    }`;
  return { times: outputs, followPath: new Function('runtime', 'knots', source)(runtime, Float64Array.from(knots)) };
}
