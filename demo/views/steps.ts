/**
 * The demo's view of adaptive stepping: a chart of one path, above a chart of its accepted and rejected step lengths.
 */
import uPlot from 'uplot';
import { formatNumber } from '../../src/report/number-format.js';
import { formatCount } from '../../src/util/text.js';
import type { PathTrace } from '../shared/protocol.js';
import { axis, createChart, lineSeries, setPlaceholder, themed, timeAxis, withGaps } from './chart.js';
import { byId, setText } from './dom.js';

/** An accepted step, with the length of the longest attempt that was rejected since the previous one. */
interface Step {
  start: number;
  length: number;
  rejectedLength?: number;
}

let pathChart: uPlot | undefined;
let lengthChart: uPlot | undefined;

/** Returns a vertical axis of fixed width, so that the time axes of the two charts line up. */
function fixedWidthAxis(options: uPlot.Axis = {}): uPlot.Axis {
  return axis({ size: 62, space: 24, ...options });
}

function createPathChart(): uPlot {
  return createChart('path-values', {
    padding: [8, 16, 8, 0],
    // The chart below has the labels of the time axis.
    axes: [{ ...timeAxis(), size: 0, values: () => [] }, fixedWidthAxis()],
    series: [{}, lineSeries({ stroke: themed('text'), width: 1.2 })],
  });
}

/** Creates the chart of step lengths. Its data are base-2 logarithms, because a rejected step is halved. */
function createLengthChart(): uPlot {
  const lengthAxis = fixedWidthAxis({
    incrs: [1, 2, 4, 8],
    space: 18,
    values: (_, ticks) => ticks.map((tick) => formatNumber(2 ** tick, 2)),
  });
  const acceptedLine = lineSeries({ stroke: themed('accent'), width: 1.5, paths: uPlot.paths.stepped?.({ align: 1 }) });
  const rejectedDots = {
    paths: () => null,
    points: { show: true, size: 5, stroke: themed('danger'), fill: themed('danger') },
  };
  return createChart('step-lengths', {
    scales: { y: { range: (_, low, high) => [low - 0.6, high + 0.6] } },
    axes: [timeAxis(), lengthAxis],
    series: [{}, acceptedLine, rejectedDots],
  });
}

/** Groups attempts into steps. The attempts from one start time come longest first, and end with the accepted one. */
function acceptedSteps(attempts: PathTrace['attempts']): Step[] {
  const steps: Step[] = [];
  let rejectedLength: number | undefined;
  for (const { start, length, accepted } of attempts) {
    if (accepted) {
      steps.push({ start, length, rejectedLength });
      rejectedLength = undefined;
    } else {
      rejectedLength ??= length;
    }
  }
  return steps;
}

/** Draws a traced path for the observable with the given name and index. */
export function showSteps({ path, attempts, points, adaptive, note }: PathTrace, name: string, index: number): void {
  pathChart ??= createPathChart();
  lengthChart ??= createLengthChart();

  const steps = acceptedSteps(attempts);
  const rejected = attempts.length - steps.length;
  const counts = `${name} on path ${formatCount(path)}: ${formatCount(steps.length)} steps, ${formatCount(rejected)} rejected.`;
  const remark = adaptive ? '' : 'This method takes fixed steps.';
  byId('rejected-key').hidden = !rejected;
  setPlaceholder('steps', steps.length ? undefined : 'This path took no steps.');
  setText('steps-note', [counts, remark, note].join(' ').trim());

  // An extra point extends the line to the end of the last step.
  const last = steps.at(-1);
  if (last) steps.push({ start: last.start + last.length, length: last.length });
  pathChart.setData([points.map(({ time }) => time), withGaps(points.map(({ values }) => values[index]))]);
  lengthChart.setData([
    steps.map(({ start }) => start),
    steps.map(({ length }) => Math.log2(length)),
    withGaps(steps.map(({ rejectedLength }) => rejectedLength && Math.log2(rejectedLength))),
  ]);
}
