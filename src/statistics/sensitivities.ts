/** Sensitivities: the means of the channels in which `compile/sensitivities/bumped-program.ts` takes a difference of copies of a path. */
import { stencilOf } from '../compile/sensitivities/stencil.js';
import { parameterLookup } from '../model/instance.js';
import { F32_SPACING } from '../util/numbers.js';
import { meanInfluence, momentSeries } from './moments.js';
import type { EstimationInput, StatisticKind } from './statistic.js';
import { combinedOrigin } from './sums.js';

/** All paths round a copy's start alike, so that part of f32's error does not scatter. A difference magnifies it. */
function withRounding(reading: EstimationInput, channel: number): { value: number; error: number }[] {
  const { instance, spec } = reading.job;
  const count = instance.definition.observables.length;
  const [series, bump] = [momentSeries(reading, channel, 'mean'), spec.bumps[Math.floor(channel / count) - 1]];
  if (!bump?.smoothed || combinedOrigin(reading.sums).precision !== 'f32') return series;
  const gain = Math.hypot(...stencilOf(bump, parameterLookup(instance)).map(({ weight }) => weight));
  const means = momentSeries(reading, channel % count, 'mean');
  return series.map(({ value, error }, output) => ({
    value,
    error: output && (value || error) ? Math.hypot(error, 0.5 * F32_SPACING * gain * means[output].value) : error,
  }));
}

export const sensitivities: StatisticKind<{ readonly sensitivity?: readonly string[] }> = {
  name: 'sensitivity',
  listing: {
    field: 'sensitivities',
    heading: (of) => {
      const [first, second] = of.split(':').map((name) => name.trim());
      return !second ? `d mean/d ${of}` : `d² mean/d ${first}${second === first ? '²' : ` d ${second}`}`;
    },
    phrase: (observable, of) => `sensitivity of the mean of ${observable} to ${of}`,
  },
  prepare({ observables }, { sensitivity = [] }) {
    const quantities = sensitivity.flatMap((of, b) =>
      observables.map((observable, c) => ({
        ...{ statistic: 'sensitivity', biasRow: 'mean', listings: [{ observable, of }] },
        influence: meanInfluence((b + 1) * observables.length + c),
      })),
    );
    return {
      quantities,
      estimate: (reading) => quantities.map(({ influence }) => withRounding(reading, influence.channels[0])),
    };
  },
};
