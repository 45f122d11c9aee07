/** Two of the demo's charts against model time: a fan chart of the ensemble, and a chart of the error of its mean. */
import type uPlot from 'uplot';
import { formatNumber, formatWithError } from '../../src/report/number-format.js';
import { describeShare } from '../../src/report/series.js';
import { QUANTILES, type Snapshot } from '../shared/protocol.js';
import { bandEdge, createChart, lineSeries, setPlaceholder, themed, withGaps } from './chart.js';
import { byId, setText } from './dom.js';

let fanChart: uPlot | undefined;
let errorChart: uPlot | undefined;
/** Updates the fan chart's caption for the output under the cursor, or for the last output if there is none. */
let updateCaption: (output?: number | null) => void = () => {};

/** Creates the fan chart. Its series are the times, the five `QUANTILES`, the sample paths, and the two means. */
function createFanChart(samplePathCount: number): uPlot {
  const median = lineSeries({ stroke: themed('accent', 0.8), dash: [2, 3] });
  const samplePaths = Array.from({ length: samplePathCount }, () =>
    lineSeries({ stroke: themed('muted', 0.45), width: 0.8 }),
  );
  const mean = lineSeries({ stroke: themed('accent'), width: 3 });
  const exactMean = lineSeries({ stroke: themed('exact'), width: 2, dash: [6, 6] });
  return createChart('ensemble', {
    cursor: { y: false, points: { show: false }, drag: { x: false } },
    hooks: { setCursor: [({ cursor }) => updateCaption(cursor.idx)] },
    series: [{}, bandEdge(), bandEdge(), median, bandEdge(), bandEdge(), ...samplePaths, mean, exactMean],
    // The bands hold the central 90% and the central 50% of the paths.
    bands: [
      { series: [5, 1], fill: themed('accent', 0.13) },
      { series: [4, 2], fill: themed('accent', 0.2) },
    ],
  });
}

/** Draws the fan chart of the observable with the given name and index. */
export function showEnsemble({ result, quantiles, samplePaths }: Snapshot, name: string, index: number): void {
  const { times } = result;
  const observable = result.observables[name];
  const { mean, meanError, exactMean, share } = observable;
  const quantileCurves = quantiles[index];
  const exactCurve = times.map((_, i) => exactMean?.[i]);
  fanChart ??= createFanChart(samplePaths[index].length);
  updateCaption = (output) => {
    const i = output ?? times.length - 1;
    const meanText = formatWithError(mean[i], meanError[i]).join(' ± ');
    const low = formatNumber(quantileCurves[0][i], 3);
    const high = formatNumber(quantileCurves[QUANTILES.length - 1][i], 3);
    const statistics = share?.[i] === 0 ? undefined : `mean ${meanText}, 90% from ${low} to ${high}`;
    const clauses = [statistics, describeShare(observable, i)].filter(Boolean);
    setText('ensemble-note', `At t = ${formatNumber(times[i])}: ${clauses.join('; ')}.`);
  };
  const curves = [...quantileCurves, ...samplePaths[index], mean, exactCurve];
  fanChart.setData([times, ...curves.map(withGaps)]);
  updateCaption();
  setPlaceholder('ensemble', undefined);
  setText('ensemble-title', `${share ? 'Conditional ensemble' : 'Ensemble'} of ${name}`);
  byId('exact-key').hidden = !exactMean;
}

/** Stops the fan chart's cursor from writing captions about the ensemble that was drawn last. */
export function forgetEnsemble(): void {
  updateCaption = () => {};
}

/** Draws the estimated bias of the mean, and its difference from the exact mean, against two standard errors. */
export function showMeanError({ result }: Snapshot, name: string): void {
  const { mean, meanError, meanBias, exactMean } = result.observables[name];
  errorChart ??= createChart('error', {
    series: [
      {},
      bandEdge(),
      bandEdge(),
      lineSeries({ stroke: themed('bias'), width: 1.5 }),
      lineSeries({ stroke: themed('exact'), width: 2 }),
    ],
    bands: [{ series: [2, 1], fill: themed('accent', 0.18) }],
  });
  const lowerEdge = meanError.map((error) => -2 * error);
  const upperEdge = meanError.map((error) => 2 * error);
  const actualError = mean.map((value, i) => exactMean && value - exactMean[i]);
  errorChart.setData([result.times, ...[lowerEdge, upperEdge, meanBias, actualError].map(withGaps)]);

  const isRandom = meanError.some(Boolean);
  const hasBias = meanBias.some(Boolean);
  byId('gap-key').hidden = !exactMean;
  byId('bias-key').hidden = !hasBias;
  setPlaceholder('error', isRandom || hasBias || exactMean ? undefined : 'All paths agree, and no bias was detected.');
  const bandNote = isRandom ? 'Without bias, each point has a 95% chance of lying in the band.' : '';
  setText('error-note', exactMean ? bandNote : 'The model gives no exact mean to compare with.');
}
