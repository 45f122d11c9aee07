/** Tests that the library's functions reject arguments of the wrong type with a message that helps to correct them. */
import { expect, test } from 'vitest';
import * as library from '../../src/hosts/node/index.js';
import { misreadingReason } from '../../src/model/misreading.js';
import { definitionOf, parseModel } from '../../src/model/model.js';
import { formatResult } from '../../src/report/format.js';
import { InputError } from '../../src/util/errors.js';
import { failureOf, sde } from '../support/models.js';

const model = sde({ X: 0 }, 'dX = a*dW', { parameters: { a: 1 } });

test.each([
  [() => library.simulate(model, 1000), /such as \{ paths: 1000 \}/],
  [() => library.simulate(model, null), /must be an object.*not null/],
  [() => library.simulate(model, new Map([['paths', 8]])), /not a Map/],
  [() => library.simulate(model, { set: new Map([['a', 2]]) }), /numbers by name/],
  [() => library.simulatePaths(model, [0], null), /not null/],
  [() => library.sweep(model, null), /lists of values by name/],
  [() => parseModel(null), /not null/],
  [() => parseModel('models/cir.yaml'), /not the name of its file/],
  [() => parseModel(Promise.resolve('')), /"await"/],
  [() => parseModel(model.source, 'cir.yaml'), /file: /],
  [() => formatResult(Promise.resolve()), /"await"/],
  [() => formatResult(model), /takes a result/],
])('%s throws an InputError', async (call, message) => {
  const error = await failureOf((async () => call())());
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toMatch(message);
});

test('a stored model is flagged only if it is from release 0.1.0 and contains a power that was misread then', () => {
  const [misread, unaffected] = ['(X - 1)^+ + 2', '2^+X'].map((f) =>
    definitionOf(sde({ X: 0 }, 'dX = dW', { observe: { f } })),
  );
  expect([
    misreadingReason('0.1.0', misread),
    misreadingReason('0.2.0', misread),
    misreadingReason('0.1.0', unaffected),
  ]).toEqual([expect.stringContaining('power'), undefined, undefined]);
});
