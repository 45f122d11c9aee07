/** A slider and a number field for each parameter. */
import { formatNumber } from '../../src/report/number-format.js';
import { byId, element } from '../dom.js';
import type { Parameter } from '../protocol.js';

const MOST_SLIDERS = 64;
const NOTCHES = 100;

let shown = '';
let rows: HTMLInputElement[][] = [];

/** From near zero to twice the written value, so that the sign stays. */
function rangeOf({ written, isCorrelation, isSize }: Parameter): [low: number, high: number] {
  if (isSize && written > 0) return [1, 2 * written];
  if (isCorrelation || written === 0) return [-1, 1];
  return written > 0 ? [0, 2 * written] : [2 * written, 0];
}

export function showSliders(all: Parameter[], onMove: (name: string, value: number) => void): void {
  const parameters = all.slice(0, MOST_SLIDERS);
  const key = JSON.stringify(parameters.map((parameter) => [parameter.name, rangeOf(parameter)]));
  // Rebuilding a slider would end the drag on it.
  if (key !== shown) {
    shown = key;
    rows = [];
    const labels = parameters.map((parameter, i) => {
      const { name } = parameter;
      const [low, high] = rangeOf(parameter);
      const [min, max, step] = [low, high, parameter.isSize ? 1 : (high - low) / NOTCHES].map((x) =>
        formatNumber(x, 10),
      );
      const slider = element('input', { type: 'range', id: `slider-${i}`, min, max, step });
      const field = element('input', { type: 'number', step: 'any', required: true, ariaLabel: `Value of ${name}` });
      slider.oninput = () => onMove(name, Number((field.value = formatNumber(slider.valueAsNumber, 6))));
      field.onchange = () => field.reportValidity() && onMove(name, field.valueAsNumber);
      rows.push([slider, field]);
      return [element('label', { htmlFor: slider.id, title: name }, name), slider, field];
    });
    const hidden = all.length - parameters.length;
    const note = all.length ? hidden && `Change the other ${hidden} in the text.` : 'This model has no parameters.';
    byId('sliders').replaceChildren(...labels.flat(), ...(note ? [element('p', {}, note)] : []));
  }
  parameters.forEach(({ value }, i) => {
    for (const input of rows[i]) if (input !== document.activeElement) input.value = formatNumber(value, 6);
  });
}
