/** Turns the page's setup into a model, its description for the page, and the library's options. */
import { parameter, type Definition } from '../../src/model/definition.js';
import { instantiate, parameterValues } from '../../src/model/instance.js';
import { reportedObservables } from '../../src/model/observables.js';
import { readDefinition } from '../../src/model/parse.js';
import { typesetModel } from '../../src/report/typeset/model-layout.js';
import type { SimulateOptions } from '../../src/run/settings.js';
import type { ModelOutline, Setup } from '../shared/protocol.js';

/** Parses a setup's model, and returns it with the parameter values that apply to it. */
export function readModel(setup: Setup): { definition: Definition; set: Setup['set'] } {
  const definition = readDefinition(setup.source, `${setup.name}.yaml`);
  // Overrides of parameters that do not exist are dropped. They arise when a slider shrinks an indexed model.
  const parameterNames = new Set(definition.resized(setup.set).parameters.map(({ name }) => name));
  const set = Object.fromEntries(Object.entries(setup.set).filter(([name]) => parameterNames.has(name)));
  return { definition, set };
}

/** Describes a model with the parameter values in `set`, which may change the size of an indexed model. */
export function outlineOf(writtenDefinition: Definition, set: Setup['set']): ModelOutline {
  const definition = writtenDefinition.resized(set);
  const writtenValues = parameterValues(definition);
  const values = parameterValues(definition, set);
  return {
    description: definition.description ?? '',
    equations: typesetModel(definition),
    observables: reportedObservables(definition).map(({ name, condition }) => ({ name, isConditional: !!condition })),
    parameters: definition.parameters.map(({ name }, i) => ({
      name,
      writtenValue: writtenValues[i],
      value: values[i],
      isSize: definition.sizes.includes(name) && Number.isInteger(writtenValues[i]),
      isCorrelation: definition.correlations.some(({ value }) => value === parameter(i)),
    })),
  };
}

type StatisticOptions = Pick<SimulateOptions, 'autocovariance' | 'spectrum' | 'burnIn' | 'density'>;

/**
 * Returns the options for a setup's further statistics. A name that does not suit the model is ignored, because an edit
 * may have removed its observable or given it a condition, and its menu then shows no choice.
 */
function statisticOptionsOf(setup: Setup, definition: Definition): StatisticOptions {
  const observables = reportedObservables(definition);
  const unconditional = (chosen?: string): string[] =>
    observables.filter(({ name, condition }) => name === chosen && !condition).map(({ name }) => name);
  const [autocovariance, spectrum] = [setup.autocovariance, setup.spectrum].map(unconditional);
  const density = [...new Set([setup.densityX, setup.densityY])].flatMap(
    (chosen) => observables.find(({ name }) => name === chosen)?.name ?? [],
  );
  return {
    ...(autocovariance.length + spectrum.length > 0 && { autocovariance, spectrum, burnIn: setup.burnIn }),
    ...(density.length === 2 && { density }),
  };
}

/** The options of a run that a setup determines. */
export interface SetupOptions
  extends StatisticOptions, Pick<Setup, 'paths' | 'seed' | 'method' | 'backend' | 'sampling' | 'set'> {
  every: number;
  step?: number;
  tol?: number;
}

/** Returns the options with which a setup runs, for the parameter values in `set`. */
export function optionsOf(setup: Setup, definition: Definition, set: Setup['set']): SetupOptions {
  const { paths, seed, method, backend, tol, sampling } = setup;
  const { times } = instantiate(definition, { set });
  // Rounding to 12 digits removes the rounding error of the division.
  const every = Number(((times[times.length - 1] - times[0]) / setup.outputs).toPrecision(12));
  const resolution = tol ? { tol, step: every } : {};
  const statistics = statisticOptionsOf(setup, definition.resized(set));
  return { paths, seed, method, backend, sampling, set, every, ...resolution, ...statistics };
}
