/** A model as sdegpu understands it. */
import { describeExpression } from '../compile/faults.js';
import { varyJob, type Job } from '../compile/job.js';
import { PARAMETER, TIME, type Definition, type Distribution } from '../model/definition.js';
import { abridgeFamilies, formatNameList } from '../model/indexed/elements.js';
import { ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import { buildSystem, type Component, type System } from '../system/system.js';
import { sanitiseText, formatNames } from '../util/text.js';
import { alignColumns } from './columns.js';
import { formatCount, formatNumber } from './number-format.js';

const MOST_LISTED = 8;

/** The rows of each item, but for the middle of a long family. */
function rowsOf<T extends { readonly name: string }>(
  items: readonly T[],
  rows: (item: T, index: number) => string[][],
): string[][] {
  return abridgeFamilies([...items.entries()], ([, { name }]) => name).flatMap((entry) =>
    entry === '…' ? [[entry]] : rows(entry[1], entry[0]),
  );
}

/** The middle of a sum over an index tells nothing more. */
const shortened = ({ isIndexed }: Definition, text: string): string =>
  isIndexed && text.length > 200 ? `${text.slice(0, 100)} … ${text.slice(-80)}` : text;

function rangeText({ sampler: probe }: System, { proportional, bounds }: Component): string {
  if (proportional) return 'keeps its sign';
  return bounds
    .map(
      ({ location: level, inward, reflects }) =>
        `${inward > 0 ? '>=' : '<='} ${formatNumber(probe.constantValue(level))}${reflects ? ' (a wall)' : ''}`,
    )
    .join(' and ');
}

/** The table that Wong and Wilkie work out by hand: each state's derivatives by t and by each Wiener process. */
function derivativeRows({ instance: { definition }, components }: System): string[][] {
  const text = (node: Node): string => shortened(definition, describeExpression(definition, simplify(node, PARAMETER)));
  return rowsOf(definition.states, ({ name, jumps }, i) => {
    const { stratonovichDrift, diffusion } = components[i];
    const parts = [
      ['dt', stratonovichDrift] as const,
      ...[...diffusion].map(([k, coefficient]) => [`d${definition.noises[k]}`, coefficient] as const),
      ...[...jumps].map(([p, size]) => [`d${definition.jumps[p].name}`, size] as const),
    ];
    return parts
      .filter(([by, node]) => by === 'dt' || node !== ZERO)
      .map(([by, node]) => [`d${name}/${by}`, text(node)]);
  });
}

export function describeModel(job: Job, methodReason?: string): string {
  const { instance, spec } = job;
  const { definition, values, times } = instance;
  const system = buildSystem(instance, false);
  const text = (value: Node | Distribution): string =>
    'op' in value
      ? shortened(definition, describeExpression(definition, value))
      : `${value.kind}(${value.args.map(text).join(', ')})`;
  const breaks = varyJob(job, { step: Infinity }).grid.segments.flatMap(({ start }, i, all) =>
    i && all[i - 1].output < 0 ? formatNumber(start) : [],
  );
  const pairs = [...definition.correlations, ...definition.timedCorrelations].map(({ noises, value }) => ({
    name: noises.map((k) => definition.noises[k]).join(', '),
    value,
  }));
  const sections: [string, string[][]][] = [
    ['Parameters', rowsOf(definition.parameters, ({ name }, i) => [[name, formatNumber(values[i], 12)]])],
    [
      'Tables',
      definition.tables.map(({ name, knots, interpolation }) => [
        name,
        interpolation,
        knots
          .map((axis) => `${axis.length} from ${formatNumber(axis[0])} to ${formatNumber(axis[axis.length - 1])}`)
          .join(', by '),
      ]),
    ],
    [
      `Equations (${definition.calculus === 'ito' ? 'Itô' : 'Stratonovich'})`,
      [...new Set(definition.states.map(({ equation }) => equation))].map((equation) => [equation]),
    ],
    [
      'States',
      rowsOf(definition.states, ({ name, initial }, i) => [
        [name, `starts at ${text(initial)}`, rangeText(system, system.components[i])],
      ]),
    ],
    ['Noises', definition.noises.length ? [[formatNameList(definition.noises)]] : []],
    [
      'Correlations',
      rowsOf(pairs, ({ name, value }) => [
        [name, value.families & TIME ? text(value) : formatNumber(system.sampler.constantValue(value))],
      ]),
    ],
    [
      'Jumps',
      rowsOf(definition.jumps, ({ name, rate }, p) => [
        [
          name,
          `rate ${text(rate)}`,
          definition.marks
            .flatMap((mark) => (mark.process === p ? `${mark.name} ~ ${text(mark.distribution)}` : []))
            .join(', '),
        ],
      ]),
    ],
    [
      'Events',
      rowsOf(definition.events, ({ name, when, dates, set, stop }) => {
        const at =
          dates &&
          ('list' in dates ? `at ${formatNames(dates.list.map(text), MOST_LISTED)}` : `every ${text(dates.interval)}`);
        const sets = [...set].map(([i, value]) => `${definition.states[i].name} = ${text(value)}`);
        const effects = [
          ...(sets.length ? [`sets ${formatNames(sets, MOST_LISTED)}`] : []),
          ...(stop ? ['stops'] : []),
        ];
        return [[name, [at, when && `when ${text(when)}`].filter(Boolean).join(', '), effects.join(', ')]];
      }),
    ],
    ['Stratonovich derivatives', derivativeRows(system)],
    ['Observables', rowsOf(definition.observables, ({ name, expression }) => [[name, text(expression)]])],
    [
      'Time',
      [
        [
          `${formatNumber(times[0], 10)} to ${formatNumber(times[times.length - 1], 10)}, ${formatCount(times.length)} outputs`,
        ],
        ...(breaks.length ? [[`steps also land on ${formatNames(breaks, MOST_LISTED)}`]] : []),
      ],
    ],
    ['Method', [[spec.method + (methodReason ? `, since ${methodReason}` : '')]]],
  ];
  const title = sanitiseText(
    [definition.name, definition.description?.trim().replace(/\s+/g, ' ')].filter(Boolean).join(': '),
  );
  return [
    title,
    ...sections.flatMap(([head, rows]) => (rows.length ? `${head}\n${alignColumns(rows, () => true)}` : [])),
  ].join('\n\n');
}
