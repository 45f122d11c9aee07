/**
 * Describes a model in plain text for `sdegpu show`, so that users can check that their file was read as they intended.
 * The description has one section for each part of the model, and ends with the output times and the method.
 */
import { describeExpression } from '../compile/faults.js';
import { varyJob, type Job } from '../compile/job.js';
import { PARAMETER, TIME, type Definition, type Distribution } from '../model/definition.js';
import { abridgeFamilies, formatNameList } from '../model/indexed/elements.js';
import { reportedObservables } from '../model/observables.js';
import { ONE, substitute, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import { buildSystem, type Component, type System } from '../system/system.js';
import { formatCount, formatNames, sanitiseText } from '../util/text.js';
import { alignColumns } from './columns.js';
import { formatNumber } from './number-format.js';

/** The cells of a section's table, by row and column. */
type Rows = string[][];

/** A list of dates or assignments is cut off after this many items. */
const MAX_LISTED_ITEMS = 8;
/** In an indexed model, an expression of more than `max` characters is cut down to its `head` and its `tail`. */
const EXPRESSION_LENGTH = { max: 200, head: 100, tail: 80 };

/** Returns the rows of all items. In a long indexed family, such as X[1] to X[100], "…" replaces the middle items. */
function abridgedRows<T extends { readonly name: string }>(
  items: readonly T[],
  rowsOfItem: (item: T, index: number) => Rows,
): Rows {
  const entries = abridgeFamilies([...items.entries()], ([, { name }]) => name);
  return entries.flatMap((entry) => {
    if (entry === '…') return [[entry]];
    const [index, item] = entry;
    return rowsOfItem(item, index);
  });
}

/** Shortens a long expression of an indexed model. A sum over an index has been expanded into many similar terms. */
function abridged({ isIndexed }: Definition, text: string): string {
  const { max, head, tail } = EXPRESSION_LENGTH;
  return isIndexed && text.length > max ? `${text.slice(0, head)} … ${text.slice(-tail)}` : text;
}

/** Formats an expression, or a distribution with its arguments. */
function formatValue(definition: Definition, value: Node | Distribution): string {
  if (!('op' in value)) return `${value.kind}(${value.args.map((arg) => formatValue(definition, arg)).join(', ')})`;
  return abridged(definition, describeExpression(definition, value));
}

/**
 * Describes the range that a state stays in. Returns an empty string if the state is unbounded. `inward` is 1 for a
 * lower bound and -1 for an upper one. A state is `proportional` if every term of its equation is a multiple of it.
 */
function describeRange({ sampler }: System, { proportional, bounds }: Component): string {
  if (proportional) return 'never changes sign';
  const inequalities = bounds.map(({ location, inward, reflects }) => {
    const relation = inward > 0 ? '>=' : '<=';
    return `${relation} ${formatNumber(sampler.constantValue(location))}${reflects ? ' (reflecting)' : ''}`;
  });
  return inequalities.join(' and ');
}

/** Lists the model's interpolation tables. `knots` holds the grid points along each axis of a table. */
function tableRows({ tables }: Definition): Rows {
  return tables.map(({ name, knots, interpolation }) => {
    const axes = knots.map(
      (axis) => `${axis.length} points from ${formatNumber(axis[0])} to ${formatNumber(axis[axis.length - 1])}`,
    );
    return [name, interpolation, axes.join(', by ')];
  });
}

/** Lists each equation once. The states of an indexed family share one equation. */
function equationRows({ states }: Definition): Rows {
  return [...new Set(states.map(({ equation }) => equation))].map((equation) => [equation]);
}

function stateRows(system: System): Rows {
  const { definition } = system.instance;
  return abridgedRows(definition.states, ({ name, initial }, i) => [
    [name, `starts at ${formatValue(definition, initial)}`, describeRange(system, system.components[i])],
  ]);
}

/**
 * Shows a correlation that depends on time as a formula, and a constant one as a number. `families` is a bit mask of
 * the kinds of variable that an expression depends on.
 */
function correlationRows({ instance: { definition }, sampler }: System): Rows {
  const pairs = [...definition.correlations, ...definition.timedCorrelations].map(({ noises, value }) => ({
    name: noises.map((noise) => definition.noises[noise]).join(', '),
    value,
  }));
  return abridgedRows(pairs, ({ name, value }) => [
    [name, value.families & TIME ? formatValue(definition, value) : formatNumber(sampler.constantValue(value))],
  ]);
}

function jumpRows(definition: Definition): Rows {
  return abridgedRows(definition.jumps, ({ name, rate }, process) => {
    const marks = definition.marks
      .filter((mark) => mark.process === process)
      .map((mark) => `${mark.name} ~ ${formatValue(definition, mark.distribution)}`);
    return [[name, `rate ${formatValue(definition, rate)}`, marks.join(', ')]];
  });
}

function eventRows(definition: Definition): Rows {
  const format = (node: Node): string => formatValue(definition, node);
  return abridgedRows(definition.events, ({ name, when, dates, set, stop }) => {
    const triggers: string[] = [];
    if (dates && 'list' in dates) triggers.push(`at ${formatNames(dates.list.map(format), MAX_LISTED_ITEMS)}`);
    else if (dates) triggers.push(`every ${format(dates.interval)}`);
    if (when) triggers.push(`when ${format(when)}`);

    const effects: string[] = [];
    const assignments = [...set].map(([state, value]) => `${definition.states[state].name} = ${format(value)}`);
    if (assignments.length) effects.push(`sets ${formatNames(assignments, MAX_LISTED_ITEMS)}`);
    if (stop) effects.push('stops');
    return [[name, triggers.join(', '), effects.join(', ')]];
  });
}

function observableRows(definition: Definition): Rows {
  return abridgedRows(reportedObservables(definition), ({ name, expression, condition }) => {
    if (!condition) return [[name, formatValue(definition, expression)]];
    // The expression is 0 where the condition fails, so the model's formula is its value where the condition holds.
    const [value] = substitute([expression], [[condition, ONE]]);
    return [[name, `${formatValue(definition, value)} given ${formatValue(definition, condition)}`]];
  });
}

function derivedRows(definition: Definition): Rows {
  return abridgedRows(definition.derived, ({ name, expression }) => [[name, formatValue(definition, expression)]]);
}

/**
 * Lists the coefficients of each state's equation in Stratonovich form, written as derivatives: the drift as dX/dt, and
 * each nonzero diffusion coefficient or jump size as dX/dW or dX/dN. Wong and Wilkie derive this table by hand in their
 * paper (see docs/study.md).
 */
function derivativeRows({ instance: { definition }, components }: System): Rows {
  return abridgedRows(definition.states, ({ name, jumps }, i) => {
    const { stratonovichDrift, diffusion } = components[i];
    const terms = [
      ['dt', stratonovichDrift] as const,
      ...[...diffusion].map(([noise, coefficient]) => [`d${definition.noises[noise]}`, coefficient] as const),
      ...[...jumps].map(([process, size]) => [`d${definition.jumps[process].name}`, size] as const),
    ];
    return terms
      .filter(([differential, coefficient]) => differential === 'dt' || coefficient !== ZERO)
      .map(([differential, coefficient]) => [
        `d${name}/${differential}`,
        formatValue(definition, simplify(coefficient, PARAMETER)),
      ]);
  });
}

/**
 * Describes the output times, and the breakpoints between them. Those are times at which the model changes, so a step
 * must end there too.
 */
function timeRows(job: Job): Rows {
  const { times } = job.instance;
  const span = `${formatNumber(times[0], 10)} to ${formatNumber(times[times.length - 1], 10)}`;
  const rows = [[`${span}, ${formatCount(times.length)} outputs`]];
  const { segments } = varyJob(job, { step: Infinity }).grid;
  // The grid is cut into segments at outputs and breakpoints. `output` is -1 if a segment ends at a breakpoint only.
  const breakpoints = segments
    .filter((_, i) => i > 0 && segments[i - 1].output < 0)
    .map(({ start }) => formatNumber(start));
  if (breakpoints.length) rows.push([`steps also end at t = ${formatNames(breakpoints, MAX_LISTED_ITEMS)}`]);
  return rows;
}

/** Returns the description of a job's model. `methodReason` says why the method was chosen, if it was automatic. */
export function describeModel(job: Job, methodReason?: string): string {
  const { instance, spec } = job;
  const { definition, values } = instance;
  const system = buildSystem(instance, false);
  const sections: [heading: string, rows: Rows][] = [
    ['Parameters', abridgedRows(definition.parameters, ({ name }, i) => [[name, formatNumber(values[i], 12)]])],
    ['Tables', tableRows(definition)],
    [`Equations (${definition.calculus === 'ito' ? 'Itô' : 'Stratonovich'})`, equationRows(definition)],
    ['States', stateRows(system)],
    ['Noises', definition.noises.length ? [[formatNameList(definition.noises)]] : []],
    ['Correlations', correlationRows(system)],
    ['Jumps', jumpRows(definition)],
    ['Events', eventRows(definition)],
    ['Coefficients in Stratonovich form', derivativeRows(system)],
    ['Observables', observableRows(definition)],
    ['Derived values', derivedRows(definition)],
    ['Time', timeRows(job)],
    ['Method', [[spec.method + (methodReason ? `, since ${methodReason}` : '')]]],
  ];
  const description = definition.description?.trim().replace(/\s+/g, ' ');
  const title = sanitiseText([definition.name, description].filter(Boolean).join(': '));
  const tables = sections
    .filter(([, rows]) => rows.length > 0)
    .map(([heading, rows]) => `${heading}\n${alignColumns(rows, () => true)}`);
  return [title, ...tables].join('\n\n');
}
