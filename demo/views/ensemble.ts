/** The ensemble over time, and how far its mean is from the truth. */
import type uPlot from 'uplot';
import { formatNumber, formatWithError } from '../../src/report/number-format.js';
import { byId, write } from '../dom.js';
import { QUANTILES, type Frame } from '../protocol.js';
import { chart, edge, gapped, line, paint, showInstead } from './chart.js';

let ensemble: uPlot | undefined;
let error: uPlot | undefined;
let readOut: (output?: number | null) => void = () => {};

export function showEnsemble({ result, samples }: Frame, name: string, index: number): void {
  const { times } = result;
  const { mean, meanError, exactMean, quantiles } = result.observables[name];
  const fan = QUANTILES.map((p) => quantiles?.[p].value ?? []);
  ensemble ??= chart('ensemble', {
    cursor: { y: false, points: { show: false }, drag: { x: false } },
    hooks: { setCursor: [({ cursor }) => readOut(cursor.idx)] },
    series: [
      {},
      ...[edge(), edge(), line({ stroke: paint('accent', 0.8), dash: [2, 3] }), edge(), edge()],
      ...samples[index].map(() => line({ stroke: paint('muted', 0.45), width: 0.8 })),
      line({ stroke: paint('accent'), width: 3 }),
      line({ stroke: paint('exact'), width: 2, dash: [6, 6] }),
    ],
    bands: [
      { series: [5, 1], fill: paint('accent', 0.13) },
      { series: [4, 2], fill: paint('accent', 0.2) },
    ],
  });
  readOut = (output) => {
    const i = output ?? times.length - 1;
    const range = `90% from ${formatNumber(fan[0][i], 3)} to ${formatNumber(fan[4][i], 3)}`;
    write(
      'ensemble-note',
      `At t = ${formatNumber(times[i])}: mean ${formatWithError(mean[i], meanError[i]).join(' ± ')}, ${range}.`,
    );
  };
  ensemble.setData([times, ...[...fan, ...samples[index], mean, times.map((_, i) => exactMean?.[i])].map(gapped)]);
  readOut();
  showInstead('ensemble', undefined);
  write('ensemble-title', `Ensemble of ${name}`);
  byId('exact-key').hidden = !exactMean;
}

export function showError({ result }: Frame, name: string): void {
  const { mean, meanError, meanBias, exactMean } = result.observables[name];
  error ??= chart('error', {
    series: [
      {},
      edge(),
      edge(),
      line({ stroke: paint('bias'), width: 1.5 }),
      line({ stroke: paint('exact'), width: 2 }),
    ],
    bands: [{ series: [2, 1], fill: paint('accent', 0.18) }],
  });
  const gap = mean.map((value, i) => exactMean && value - exactMean[i]);
  const band = [-2, 2].map((width) => meanError.map((own) => width * own));
  error.setData([result.times, ...[...band, meanBias, gap].map(gapped)]);
  const [isRandom, hasBias] = [meanError.some(Boolean), meanBias.some(Boolean)];
  byId('gap-key').hidden = !exactMean;
  byId('bias-key').hidden = !hasBias;
  showInstead('error', isRandom || hasBias || exactMean ? undefined : 'All paths agree, and no bias shows.');
  const chance = isRandom ? 'Without bias, each point has a 95% chance to be in the band.' : '';
  write('error-note', exactMean ? chance : 'The model gives no exact mean to compare with.');
}
