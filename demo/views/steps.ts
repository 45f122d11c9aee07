/** One path, above the lengths of the steps that it tried. */
import uPlot from 'uplot';
import { formatCount, formatNumber } from '../../src/report/number-format.js';
import { byId, write } from '../dom.js';
import type { Walk } from '../protocol.js';
import { axis, chart, gapped, line, paint, showInstead, timeAxis } from './chart.js';

let course: uPlot | undefined;
let lengths: uPlot | undefined;

const sideAxis = (options: uPlot.Axis = {}): uPlot.Axis => axis({ size: 62, space: 24, ...options });

export function showSteps({ path, tries, points, adaptive, note }: Walk, name: string, index: number): void {
  course ??= chart('course', {
    padding: [8, 16, 8, 0],
    axes: [{ ...timeAxis(), size: 0, values: () => [] }, sideAxis()],
    series: [{}, line({ stroke: paint('text'), width: 1.2 })],
  });
  lengths ??= chart('lengths', {
    // The data are base-2 logarithms, since steps halve.
    scales: { y: { range: (_, low, high) => [low - 0.6, high + 0.6] } },
    axes: [
      timeAxis(),
      sideAxis({
        incrs: [1, 2, 4, 8],
        space: 18,
        values: (_, ticks) => ticks.map((tick) => formatNumber(2 ** tick, 2)),
      }),
    ],
    series: [
      {},
      line({ stroke: paint('accent'), width: 1.5, paths: uPlot.paths.stepped?.({ align: 1 }) }),
      { paths: () => null, points: { show: true, size: 5, stroke: paint('danger'), fill: paint('danger') } },
    ],
  });

  // The tries from one time come longest first, and end with the accepted one.
  const steps: { start: number; length: number; refused?: number }[] = [];
  let refused: number | undefined;
  for (const { start, length, accepted } of tries) {
    if (accepted) steps.push({ start, length, refused });
    refused = accepted ? undefined : (refused ?? length);
  }
  const rejected = tries.length - steps.length;
  const counts = `${name} on path ${formatCount(path)}: ${formatCount(steps.length)} steps, ${formatCount(rejected)} rejected.`;
  const remark = adaptive ? '' : 'This method takes fixed steps.';
  byId('rejected-key').hidden = !rejected;
  showInstead('steps', steps.length ? undefined : 'This path took no step.');
  write('steps-note', [counts, remark, note].join(' ').trim());

  const last = steps.at(-1);
  if (last) steps.push({ start: last.start + last.length, length: last.length });
  course.setData([points.map(({ time }) => time), gapped(points.map(({ values }) => values[index]))]);
  lengths.setData([
    steps.map(({ start }) => start),
    steps.map(({ length }) => Math.log2(length)),
    gapped(steps.map((step) => step.refused && Math.log2(step.refused))),
  ]);
}
