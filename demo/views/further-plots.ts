/**
 * The plots that the demo shows only for some results: the histogram of a conditional observable, a derived value, an
 * autocovariance, a spectrum and a joint density. Each has a card in index.html, which is hidden until it is needed.
 */
import uPlot from 'uplot';
import { capitalise } from '../../src/report/html/markup.js';
import { describeCoverage, describeDensity, densityRows, hasPaths } from '../../src/report/joint-density.js';
import { formatBias, formatNumber } from '../../src/report/number-format.js';
import { describeShare, formatEstimate, storedSeries } from '../../src/report/series.js';
import {
  describeCurve,
  drawnPart,
  stationaryCurves,
  type StationaryCurve,
} from '../../src/report/stationary-curves.js';
import type { Result } from '../../src/run/result.js';
import { largest, upTo } from '../../src/util/numbers.js';
import type { Snapshot } from '../shared/protocol.js';
import { BandChart } from './band-chart.js';
import { axis, createChart, lineSeries, setPlaceholder, themed } from './chart.js';
import { byId, setText } from './dom.js';
import { HeatMap } from './heat-map.js';

const bandCharts = {
  derived: new BandChart('derived', 't'),
  autocovariance: new BandChart('autocovariance', 'lag'),
  spectrum: new BandChart('spectrum', 'ω', true),
};
const heatMap = new HeatMap('joint');
let histogramChart: uPlot | undefined;

/** Shows or hides the card of a plot. A card must be visible before its chart is created, which measures it. */
function setCardShown(id: string, isShown: boolean): void {
  byId(`${id}-card`).hidden = !isShown;
}

/** Draws the histogram of the observable with the given name and index at the last output, if it is conditional. */
function showHistogram({ result, densities }: Snapshot, name: string, index: number): void {
  const observable = result.observables[name];
  const last = result.times.length - 1;
  const share = describeShare(observable, last);
  setCardShown('histogram', !!share);
  if (!share) return;
  const { low, high, bins, fractions } = densities[index];
  const percentages = Array.from(fractions.subarray(last * bins), (fraction) => 100 * fraction);
  const bars = { stroke: themed('accent'), fill: themed('accent', 0.3), paths: uPlot.paths.stepped?.({ align: 1 }) };
  histogramChart ??= createChart('histogram', {
    axes: [axis({ size: 26 }), axis({ values: (_, ticks) => ticks.map((tick) => `${formatNumber(tick, 6)}%`) })],
    series: [{}, lineSeries(bars)],
  });
  histogramChart.setData([upTo(bins + 1).map((edge) => low + ((high - low) * edge) / bins), [...percentages, 0]]);
  setPlaceholder('histogram', observable.share?.[last] ? undefined : 'There is no histogram to draw.');
  setText('histogram-title', `Conditional distribution of ${name}`);
  setText('histogram-note', `At t = ${formatNumber(result.times[last])}, ${share}.`);
}

/** Draws the derived value that is chosen in its card's menu. */
function showDerived(result: Result): void {
  const names = Object.keys(result.derived ?? {});
  setCardShown('derived', names.length > 0);
  if (!names.length) return;
  const menu = byId<HTMLSelectElement>('derived-name');
  if (JSON.stringify([...menu.options].map(({ value }) => value)) !== JSON.stringify(names))
    menu.replaceChildren(...names.map((name) => new Option(name, name)));
  menu.onchange = () => showDerived(result);

  const [series] = storedSeries(result, menu.value);
  const { value, error, bias, biasError } = series;
  const last = result.times.length - 1;
  bandCharts.derived.show(result.times, value, error);
  const biasClause = bias[last] === null ? '' : `, bias ${formatBias(bias[last], biasError[last], error[last])}`;
  const estimate = formatEstimate(series, last).join(' ± ');
  setText('derived-note', `At t = ${formatNumber(result.times[last])}: ${estimate}${biasClause}.`);
}

/** Draws the autocovariance or the spectrum of whichever observable has it. */
function showCurve(result: Result, statistic: StationaryCurve['statistic']): void {
  const name = Object.keys(result.observables).find((candidate) => result.observables[candidate][statistic]);
  setCardShown(statistic, name !== undefined);
  if (name === undefined) return;
  const [curve] = stationaryCurves(result.observables[name]).filter((other) => other.statistic === statistic);
  const { x, value, error, remark } = drawnPart(curve);
  bandCharts[statistic].show(x, value, error);
  setText(`${statistic}-title`, capitalise(describeCurve(result, name, curve)));
  setText(
    `${statistic}-note`,
    statistic === 'spectrum' ? `The horizontal axis is the angular frequency. ${remark}` : remark,
  );
}

function showJointDensity(result: Result): void {
  const { density } = result;
  setCardShown('joint', !!density);
  if (!density) return;
  setText('joint-title', capitalise(describeDensity(result, density)));
  setPlaceholder('joint', hasPaths(density) ? undefined : describeCoverage(density));
  if (!hasPaths(density)) return setText('joint-note', '');
  heatMap.show(density);
  const peak = formatNumber(largest(densityRows(density).flat()), 3);
  setText(
    'joint-note',
    `${density.x} is horizontal. Full colour is a density of ${peak}. ${describeCoverage(density)}`,
  );
}

/** Draws the plots that a snapshot has data for, and hides the others. `name` and `index` give the observable. */
export function showFurtherPlots(snapshot: Snapshot, name: string, index: number): void {
  const { result } = snapshot;
  showHistogram(snapshot, name, index);
  showDerived(result);
  showCurve(result, 'autocovariance');
  showCurve(result, 'spectrum');
  showJointDensity(result);
}

export function clearFurtherPlots(): void {
  for (const card of document.querySelectorAll<HTMLElement>('.further .card')) card.hidden = true;
}
