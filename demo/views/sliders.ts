/** The demo's controls for the model's parameters: a slider and a number field for each. */
import { formatNumber } from '../../src/report/number-format.js';
import type { ParameterInfo, ParameterRange } from '../shared/protocol.js';
import { byId, createElement } from './dom.js';

/** An indexed model may have very many parameters, so only this many get controls. */
const MAX_SLIDERS = 64;
/** The number of increments in a slider's range. */
const SLIDER_STEPS = 100;

/** `range` is given if the value comes from a slider that moves continuously, and not from a field or a size. */
type ChangeHandler = (name: string, value: number, range?: ParameterRange) => void;

interface ParameterControls {
  readonly label: HTMLLabelElement;
  readonly slider: HTMLInputElement;
  readonly field: HTMLInputElement;
}

/** The names and ranges for which the current controls were built, as JSON. */
let currentLayout = '';
let controls: ParameterControls[] = [];

/** Returns a slider's range. For most parameters it runs from 0 to twice the written value, so the sign is kept. */
function sliderRange({ writtenValue, isCorrelation, isSize }: ParameterInfo): ParameterRange {
  if (isSize && writtenValue > 0) return [1, 2 * writtenValue];
  if (isCorrelation || writtenValue === 0) return [-1, 1];
  return writtenValue > 0 ? [0, 2 * writtenValue] : [2 * writtenValue, 0];
}

function createControls(parameter: ParameterInfo, index: number, onChange: ChangeHandler): ParameterControls {
  const { name } = parameter;
  const [low, high] = sliderRange(parameter);
  const increment = parameter.isSize ? 1 : (high - low) / SLIDER_STEPS;
  const [min, max, step] = [low, high, increment].map((x) => formatNumber(x, 10));
  const slider = createElement('input', { type: 'range', id: `slider-${index}`, min, max, step });
  const field = createElement('input', { type: 'number', step: 'any', required: true, ariaLabel: `Value of ${name}` });
  slider.oninput = () => {
    // The run uses the rounded value, so that it matches the one on display.
    const text = formatNumber(slider.valueAsNumber, 6);
    field.value = text;
    onChange(name, Number(text), parameter.isSize ? undefined : [low, high]);
  };
  field.onchange = () => {
    if (field.reportValidity()) onChange(name, field.valueAsNumber);
  };
  return { label: createElement('label', { htmlFor: slider.id, title: name }, name), slider, field };
}

/** Returns the note below the controls of a model with `count` parameters, if one is needed. */
function noteFor(count: number): string | undefined {
  if (count === 0) return 'This model has no parameters.';
  return count > MAX_SLIDERS ? `Change the other ${count - MAX_SLIDERS} in the model's text.` : undefined;
}

/** Removes the controls, until the parameters of another model are known. */
export function clearSliders(): void {
  currentLayout = '';
  controls = [];
  byId('sliders').replaceChildren();
}

/** Shows controls with the parameters' current values. `onChange` is called when the user changes one. */
export function showSliders(allParameters: ParameterInfo[], onChange: ChangeHandler): void {
  const parameters = allParameters.slice(0, MAX_SLIDERS);
  const layout = JSON.stringify(parameters.map((parameter) => [parameter.name, sliderRange(parameter)]));
  // The controls are rebuilt only when necessary, because replacing a slider would end a drag on it.
  if (layout !== currentLayout) {
    currentLayout = layout;
    controls = parameters.map((parameter, i) => createControls(parameter, i, onChange));
    const note = noteFor(allParameters.length);
    byId('sliders').replaceChildren(...controls.flatMap(({ label, slider, field }) => [label, slider, field]));
    if (note) byId('sliders').append(createElement('p', {}, note));
  }
  parameters.forEach(({ value }, i) => {
    // The input that has the focus may already hold a newer value.
    for (const input of [controls[i].slider, controls[i].field])
      if (input !== document.activeElement) input.value = formatNumber(value, 6);
  });
}
