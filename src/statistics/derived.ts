/**
 * The statistic for the model's `derive` section: functions of means, variances and covariances, with their
 * sensitivities. The sensitivities of conditional means are here too, since such a mean is a ratio of two plain ones.
 */
import { STATISTIC, type DerivedValue, type EnsembleStatistic } from '../model/definition.js';
import { reportedObservables } from '../model/observables.js';
import { substitute } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { estimateFunction, MomentFunctionBuilder } from './moment-functions.js';
import { covarianceInfluence } from './moments.js';
import type { MomentFunction, Quantity, StatisticContext, StatisticKind } from './statistic.js';

/** Builds a graph, given a function that returns the graph of each statistic in it. */
type Formula = (graphOf: (statistic: EnsembleStatistic) => Node) => Node;

function formulaOf({ definition }: StatisticContext, { expression }: DerivedValue): Formula {
  const inputs = topologicalOrder([expression]).filter(({ family }) => family === STATISTIC);
  return (graphOf) =>
    substitute(
      [expression],
      inputs.map((input) => [input, graphOf(definition.statistics[input.value])]),
    )[0];
}

/** Returns the quantities that no result lists, but that comparisons between step sizes need: the covariances. */
function inputQuantities(quantities: readonly Quantity[]): Omit<Quantity, 'biasRow'>[] {
  const inputs = quantities.flatMap(({ influence }) => (influence.function as MomentFunction).inputs);
  const pairs = new Map(inputs.flatMap(([x, y = x]) => (x === y ? [] : [[`${x} ${y}`, [x, y]] as const])));
  return [...pairs.values()].map(([x, y]) => ({
    statistic: 'covariance',
    listings: [],
    influence: covarianceInfluence(x, y),
  }));
}

export const derivedValues: StatisticKind<{ readonly sensitivity?: readonly string[] }> = {
  name: 'derived',
  prepare(context, { sensitivity = [] }) {
    const { definition, channels, meanChannelOf } = context;
    const reported = reportedObservables(definition);
    const newBuilder = (): MomentFunctionBuilder => new MomentFunctionBuilder(definition, sensitivity, meanChannelOf);
    // These quantities have no channel of their own, so they fill the rows of the table of biases in turn.
    let places = 0;
    const nextPlace = (): Pick<Quantity, 'biasRow' | 'biasColumn'> => ({
      biasRow: `derived ${Math.floor(places / channels)}`,
      biasColumn: places++ % channels,
    });

    const values = definition.derived.map((value, i): Quantity => {
      const builder = newBuilder();
      return {
        statistic: 'derived',
        estimand: reported.length + i,
        listings: [{ observable: value.name }],
        describe: () => `derived value ${value.name}`,
        influence: builder.influenceOf(formulaOf(context, value)((statistic) => builder.valueOf(statistic))),
        ...nextPlace(),
      };
    });
    const sensitivitiesOf = (name: string, formula: Formula): Quantity[] =>
      sensitivity.map((of) => {
        const builder = newBuilder();
        return {
          statistic: 'sensitivity',
          listings: [{ observable: name, of }],
          describe: () => `sensitivity of ${name} to ${of}`,
          influence: builder.influenceOf(builder.sensitivityOf(of, formula)),
          ...nextPlace(),
        };
      });
    const listed = [
      ...values,
      ...definition.derived.flatMap((value) => sensitivitiesOf(value.name, formulaOf(context, value))),
      ...reported.flatMap(({ name, condition }, observable) =>
        condition ? sensitivitiesOf(name, (graphOf) => graphOf({ observables: [observable] })) : [],
      ),
    ];
    if (!listed.length) return undefined;

    return {
      quantities: [...listed, ...inputQuantities(listed).map((input) => ({ ...input, ...nextPlace() }))],
      jointMoments: listed.map(({ influence }) => (influence.function as MomentFunction).inputs),
      estimate: (input) => listed.map((quantity) => estimateFunction(input, quantity)),
    };
  },
};
