/**
 * The statistic for `--sensitivity`: derivatives of the observables' means with respect to parameters.
 *
 * `compile/sensitivities/bumped-program.ts` gives each path extra observed values (channels), which hold finite
 * differences between copies of the path with bumped (slightly changed) parameters. A sensitivity is the mean of such a
 * channel, so it needs no sums beyond those of the moments. With n observables, channel (b + 1) n + c is the difference
 * of observable c for bump b.
 */
import { stencilOf } from '../compile/sensitivities/stencil.js';
import { parameterLookup } from '../model/instance.js';
import { F32_SPACING } from '../util/numbers.js';
import { meanInfluence, momentSeries } from './moments.js';
import type { EstimationInput, PointEstimate, StatisticKind } from './statistic.js';
import { combinedOrigin } from './sums.js';

/**
 * Returns the mean of a sensitivity channel at each output time.
 *
 * In f32, every path rounds the initial value of a bumped copy in the same way. That error does not show in the scatter
 * between paths, and the weights of the finite difference magnify it. It is therefore added to the standard error in
 * quadrature, as half an f32 spacing of the observable's mean times the norm of the weights. Using the mean is a
 * heuristic: it assumes that a relative error in the initial value gives about the same relative error in the mean.
 */
function sensitivitySeries(input: EstimationInput, channel: number): PointEstimate[] {
  const { instance, spec } = input.job;
  const observableCount = instance.definition.observables.length;
  const series = momentSeries(input, channel, 'mean');
  const bump = spec.bumps[Math.floor(channel / observableCount) - 1];
  // `smoothed` says that the bump replaces the indicators of barriers and digitals by their probabilities. That does
  // not cause the rounding. Only bumps in plans of release 0.1.0 lack it, so those keep the plain standard error.
  if (!bump?.smoothed || combinedOrigin(input.sums).precision !== 'f32') return series;

  const weightNorm = Math.hypot(...stencilOf(bump, parameterLookup(instance)).map(({ weight }) => weight));
  const means = momentSeries(input, channel % observableCount, 'mean');
  return series.map(({ value, error }, output) => {
    // The sensitivity is exact at the start, and where it is zero on every path.
    if (output === 0 || (!value && !error)) return { value, error };
    return { value, error: Math.hypot(error, 0.5 * F32_SPACING * weightNorm * means[output].value) };
  });
}

/** Returns the column heading for a sensitivity. `of` is a parameter, or two with a colon for a second derivative. */
function headingOf(of: string): string {
  const [first, second] = of.split(':').map((name) => name.trim());
  if (!second) return `d mean/d ${of}`;
  return second === first ? `d² mean/d ${first}²` : `d² mean/d ${first} d ${second}`;
}

/** First and second derivatives of the means with respect to parameters. */
export const sensitivities: StatisticKind<{ readonly sensitivity?: readonly string[] }> = {
  name: 'sensitivity',
  listing: {
    field: 'sensitivities',
    heading: headingOf,
    phrase: (observable, of) => `sensitivity of the mean of ${observable} to ${of}`,
  },
  prepare({ definition: { observables } }, { sensitivity = [] }) {
    const quantities = sensitivity.flatMap((of, bump) =>
      observables.map(({ name, condition, isAuxiliary }, c) => ({
        statistic: 'sensitivity',
        // A sensitivity is the mean of its channel, so its time-step bias is stored in the same row as other means'.
        biasRow: 'mean',
        // The channel of `x given c` is the derivative of E[cx]. `derived.ts` lists that of the conditional mean.
        listings: condition || isAuxiliary ? [] : [{ observable: name, of }],
        // The function of one path whose mean gives the quantity, for comparing step sizes. It reads this channel.
        influence: meanInfluence((bump + 1) * observables.length + c),
      })),
    );
    return {
      quantities,
      estimate: (input) => quantities.map(({ influence }) => sensitivitySeries(input, influence.channels[0])),
    };
  },
};
