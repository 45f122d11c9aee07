// Tests the typeset model that the HTML report and the demo show.
import { expect, test } from 'vitest';
import { roundTicks } from '../../demo/views/ticks.js';
import { bundledModels, loadModel } from '../../src/hosts/node/files.js';
import { modelBlock } from '../../src/report/html/model-block.js';
import { typesetModel } from '../../src/report/typeset/model-layout.js';
import { model } from '../model/support.js';

/** Returns the statements of each typeset row as strings, by the row's label. */
const statementsByLabel = (definition) =>
  Object.fromEntries(
    typesetModel(definition).map(({ label, statements }) => [
      label,
      statements.map((parts) => parts.map((part) => part.tex ?? part.words).join(' ')),
    ]),
  );

test('a model in mathematical notation is typeset with its initial values and its correlation', () => {
  const definition = model({
    parameters: '{mu: 0.1, rho: -0.5, K: 1}',
    initial: '{S: 100, V: 0.04}',
    equations: '[dS/S = mu dt + √V dW^1, dV = -V/2 dt + dW^2, dW^1 dW^2 = rho dt]',
    observe: '{call: (S - K)^+ + 1}',
  });
  expect(statementsByLabel(definition)).toMatchInlineSnapshot(`
    {
      "Itô": [
        "\\mathrm{d}S = (μ\\,\\mathrm{d}t + \\sqrt{V}\\,\\mathrm{d}W_{1})\\,S",
        "\\mathrm{d}V = \\frac{-V}{2}\\,\\mathrm{d}t {}+ \\mathrm{d}W_{2}",
      ],
      "Noises": [
        "\\mathrm{d}W_{1}\\,\\mathrm{d}W_{2} = ρ\\,\\mathrm{d}t",
      ],
      "Observed": [
        "call \\!= (S - K)^{+} {}+ 1",
      ],
      "Start": [
        "S(0) = 100",
        "V(0) = 0.04",
      ],
    }
  `);
});

test.each(bundledModels())('%s is typeset without an error', (name) => {
  const html = modelBlock(loadModel(name)).text;
  expect(html).toContain('<math');
  expect(html).not.toMatch(/merror|temml-error|undefined/);
});

test('a name cannot inject LaTeX or HTML', () => {
  const html = modelBlock(model({ observe: String.raw`{'\href{x}{<b>}$%': X}` })).text;
  expect(html).toContain('&#60;b&#62;');
  expect(html).not.toMatch(/<b>|href=/);
});

test.each([
  [0.03, 0.97, [0.2, 0.4, 0.6, 0.8]],
  [-13, 27, [-10, 0, 10, 20]],
  [99.3, 100.7, [99.5, 100, 100.5]],
])('a density axis of the demo from %d to %d has round ticks', (low, high, ticks) =>
  expect(roundTicks(low, high)).toEqual(ticks),
);
