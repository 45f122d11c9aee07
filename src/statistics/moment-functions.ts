/**
 * Builds quantities that are functions of several moments: derived values, and the sensitivities of derived values and
 * of conditional means. A moment is the mean of a channel or the covariance of two. Such a function is a graph, whose
 * derivatives give its standard error and its bias by the chain rule.
 *
 * A sensitivity is again a function of moments. The run estimates the derivatives of plain means, so each input of the
 * function is written in terms of those, as a polynomial in the changes of the parameters, and the graph is
 * differentiated by the changes.
 */
import type { Job } from '../compile/job.js';
import { PARAMETER, parameter, TIME, type Definition, type EnsembleStatistic } from '../model/definition.js';
import { parameterLookup, parametersOfSensitivity, parameterValues } from '../model/instance.js';
import { indicatorOf, productIndexOf } from '../model/observables.js';
import * as g from '../symbolic/build.js';
import { derivative } from '../symbolic/derivative.js';
import { evaluator } from '../symbolic/evaluate.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { total, upTo } from '../util/numbers.js';
import type {
  EstimationInput,
  Influence,
  Moment,
  MomentFunction,
  Moments,
  PointEstimate,
  Quantity,
} from './statistic.js';

/** The families of graph variables for a moment, for the change of a parameter, and for a derivative of a parameter. */
const [MOMENT, CHANGE, PARAMETER_SLOPE] = [1 << 25, 1 << 26, 1 << 27];
/**
 * The relative step with which a parameter that is defined by others is differentiated, in f64. At about the fourth
 * root of the precision, a first or second central difference is good to 1e-8.
 */
const PARAMETER_STEP = 1e-4;
/**
 * A standard error by the chain rule assumes that the function is linear. If a change of `errors` standard errors in a
 * moment takes it further from its tangent than `maxBend` times the linear change, the run warns. For a ratio, that
 * happens when the denominator is within 9 standard errors of zero.
 */
const LINEARITY = { errors: 3, maxBend: 0.5 };

/** Returns the derivative of every parameter by the named ones, of which there are one or two. */
function parameterSlopes({ instance }: Job, names: readonly string[]): number[] {
  const { definition, overrides } = instance;
  const differentiate = (set: Readonly<Record<string, number>>, [name, ...others]: readonly string[]): number[] => {
    if (name === undefined) return parameterValues(definition, { ...overrides.set, ...set });
    const value = set[name] ?? parameterLookup(instance)(name);
    const step = PARAMETER_STEP * (Math.abs(value) || 1);
    const [up, down] = [step, -step].map((change) => differentiate({ ...set, [name]: value + change }, others));
    return up.map((higher, i) => (higher - down[i]) / (2 * step));
  };
  return once(instance, ['parameter slopes', names], () => differentiate({}, names));
}

/** Builds one function of moments. */
export class MomentFunctionBuilder {
  private readonly inputs: Moment[] = [];
  /** The parameter, and the names of those by which it is differentiated, for each variable of `PARAMETER_SLOPE`. */
  private readonly slopes: { readonly index: number; readonly names: readonly string[] }[] = [];

  /**
   * @param sensitivities The sensitivities that the run estimates, such as `S0` and `S0:S0`.
   * @param meanChannelOf Returns the channel from which the mean of an observable is estimated.
   */
  constructor(
    private readonly definition: Definition,
    private readonly sensitivities: readonly string[],
    private readonly meanChannelOf: (observable: number) => number,
  ) {}

  /** Returns the graph of a statistic. */
  valueOf({ observables }: EnsembleStatistic): Node {
    return this.moment(observables.length === 1 ? [this.meanChannelOf(observables[0])] : observables);
  }

  /**
   * Returns the graph of a sensitivity of a formula. `formulaOf` builds the formula, given a function that returns the
   * graph of a statistic.
   */
  sensitivityOf(sensitivity: string, formulaOf: (graphOf: (statistic: EnsembleStatistic) => Node) => Node): Node {
    const names = parametersOfSensitivity(this.definition, sensitivity);
    const changes = names.map((_, i) => g.variable(CHANGE, i));
    // The terms of a polynomial that has all the derivatives that the sensitivity needs.
    const terms = names.length === 1 ? [[0]] : [[0], [1], [0, 1]];
    const expand = (value: Node, slopeBy: (names: readonly string[]) => Node): Node =>
      g.add(value, ...terms.map((term) => g.mul(slopeBy(term.map((i) => names[i])), ...term.map((i) => changes[i]))));

    const formula = formulaOf((statistic) => this.changedStatistic(statistic, sensitivity, expand));
    const parameters = topologicalOrder([formula]).filter(({ family }) => family === PARAMETER);
    const changedParameters = parameters.map(({ value: index }): [Node, Node] => [
      parameter(index),
      expand(parameter(index), (by) => g.variable(PARAMETER_SLOPE, this.slopes.push({ index, names: by }) - 1)),
    ]);
    const slope = changes.reduce(derivative, g.substitute([formula], changedParameters)[0]);
    return g.substitute(
      [slope],
      changes.map((change) => [change, g.ZERO]),
    )[0];
  }

  /** Returns the influence of the quantity that `graph` computes from the moments that this builder has handed out. */
  influenceOf(graph: Node): Influence {
    const { inputs, slopes } = this;
    const gradient = inputs.map((_, i) => derivative(graph, g.variable(MOMENT, i)));
    const evaluateAll = evaluator([graph, ...gradient]);
    const evaluate: MomentFunction['evaluate'] = (job, output, moments) => {
      const [value, ...derivatives] = evaluateAll(({ family, value: index }) => {
        if (family === MOMENT) return moments[index];
        if (family === TIME) return job.times[output];
        if (family === PARAMETER) return job.instance.values[index];
        return parameterSlopes(job, slopes[index].names)[slopes[index].index];
      });
      return { value: Number.isFinite(value) ? value : NaN, gradient: derivatives };
    };
    return { channels: [inputs[0]?.[0] ?? 0], function: { inputs, evaluate }, remainder: () => 0 };
  }

  private moment(moment: Moment): Node {
    const index = this.inputs.findIndex((input) => String(input) === String(moment));
    return g.variable(MOMENT, index >= 0 ? index : this.inputs.push(moment) - 1);
  }

  /** Returns the mean of the channel that holds the derivative of an observable by the named parameters. */
  private slopeOf(observable: number, names: readonly string[], wanted: string): Node {
    const { definition, sensitivities } = this;
    const bump = sensitivities.findIndex(
      (other) => String(parametersOfSensitivity(definition, other)) === String(names),
    );
    if (bump >= 0) return this.moment([(bump + 1) * definition.observables.length + observable]);
    throw new InputError(
      `The sensitivity ${wanted} of a conditional or derived value needs the first derivatives too. ` +
        `Add ${names} to --sensitivity.`,
    );
  }

  /** Returns a statistic as a function of the changes of the parameters. */
  private changedStatistic(
    statistic: EnsembleStatistic,
    wanted: string,
    expand: (value: Node, slopeBy: (names: readonly string[]) => Node) => Node,
  ): Node {
    const { definition } = this;
    const changed = (value: Node, observable: number): Node =>
      expand(value, (names) => this.slopeOf(observable, names, wanted));
    // The channel of `x given c` holds cx, so a conditional mean is E[cx] / E[c].
    const [first] = statistic.observables;
    const indicator = definition.observables[first].condition && (indicatorOf(definition, first) as number);
    const share = indicator === undefined ? g.ONE : this.moment([indicator]);
    const changedShare = indicator === undefined ? g.ONE : changed(share, indicator);
    const changedMean = (mean: Node, observable: number): Node =>
      g.div(changed(g.mul(mean, share), observable), changedShare);

    const means = statistic.observables.map((observable) => this.valueOf({ observables: [observable] }));
    const changedMeans = means.map((mean, i) => changedMean(mean, statistic.observables[i]));
    if (means.length === 1) return changedMeans[0];
    const meanProduct = g.add(this.valueOf(statistic), g.mul(...means));
    return g.sub(changedMean(meanProduct, productIndexOf(definition, statistic)), g.mul(...changedMeans));
  }
}

/** Returns a function of moments at one output time. It is NaN where a moment or the function is undefined. */
function estimateAt(
  input: EstimationInput,
  momentFunction: MomentFunction,
  output: number,
): PointEstimate & { bend: number } {
  const { job, moments, jointAt } = input;
  const { inputs, evaluate } = momentFunction;
  const ofChannel = (channel: number): Moments => moments[output * job.channels + channel];
  const estimates = inputs.map(([x, y]): PointEstimate => {
    const { mean, meanError, variance, varianceError } = ofChannel(x);
    if (y === undefined) return { value: mean, error: meanError };
    if (x === y) return { value: variance, error: varianceError };
    return variance === 0 || ofChannel(y).variance === 0 ? { value: 0, error: 0 } : jointAt(output).estimate([x, y]);
  });
  const values = estimates.map(({ value }) => value);
  const { value, gradient } = evaluate(job, output, values);
  // A moment that is known exactly adds no error, even where the function has an infinite slope in it.
  const uncertain = upTo(inputs.length).filter((i) => estimates[i].error !== 0);
  if (Number.isNaN(value) || !uncertain.length) return { value, error: Number.isNaN(value) ? NaN : 0, bend: 0 };

  const scatter = jointAt(output).errorOf(
    uncertain.map((i) => inputs[i]),
    uncertain.map((i) => gradient[i]),
  );
  // A reduced mean may have a larger error than its scatter shows. See `momentsOf`.
  const unseenVariances = uncertain.map((i) => {
    const { meanError, scatterError = meanError } = ofChannel(inputs[i][0]);
    return gradient[i] ** 2 * (meanError ** 2 - scatterError ** 2);
  });
  const error = Math.sqrt(scatter ** 2 + total(unseenVariances));
  // This moves each moment in turn, and measures how far the function then is from its tangent.
  const bends = (output === job.times.length - 1 ? uncertain : []).flatMap((i) =>
    [-LINEARITY.errors, LINEARITY.errors].map((errors) => {
      const change = errors * estimates[i].error;
      const linearChange = gradient[i] * change;
      const departure = evaluate(job, output, values.with(i, values[i] + change)).value - value - linearChange;
      return departure === 0 ? 0 : Math.abs(departure) / Math.max(Math.abs(linearChange), LINEARITY.errors * error);
    }),
  );
  return { value, error: Number.isFinite(error) ? error : NaN, bend: Math.max(0, ...bends) };
}

/**
 * Returns whether a function reads a conditional observable that too few paths define at the last output. That has a
 * warning of its own, and says nothing against the function's formula.
 */
function restsOnUnmetCondition({ job, moments }: EstimationInput, { inputs }: MomentFunction): boolean {
  const lastCells = (job.times.length - 1) * job.channels;
  return inputs.some(
    ([x, y]) =>
      job.instance.definition.observables[x]?.condition &&
      Number.isNaN(moments[lastCells + x][y === undefined ? 'mean' : 'variance']),
  );
}

/**
 * Returns a quantity that is a function of moments at each output time, and warns if its last error is not reliable.
 */
export function estimateFunction(input: EstimationInput, { influence, describe }: Quantity): PointEstimate[] {
  const { times } = input.job;
  const points = times.map((_, output) => estimateAt(input, influence.function as MomentFunction, output));
  const { value, bend } = points[times.length - 1];
  const subject = `The ${describe?.(0)}`;
  if (Number.isNaN(value) && !restsOnUnmetCondition(input, influence.function as MomentFunction))
    input.warn(`${subject} is undefined at t = ${times.at(-1)}. Check its formula, or run more paths.`);
  // The comparison is negated so that a function which is undefined nearby counts too.
  if (!(bend <= LINEARITY.maxBend))
    input.warn(
      `${subject} is far from linear within the errors of its statistics, as a ratio is when its denominator may be ` +
        'zero, so its standard error is not reliable. Run more paths.',
    );
  return points.map((point) => ({ value: point.value, error: point.error }));
}
