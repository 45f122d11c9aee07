/** Tests that encodings, line endings and typeset characters do not change how a model is read. */
import { describe, expect, it } from 'vitest';
import { InputError } from '../../src/util/errors.js';
import { decodeText } from '../../src/model/read/decode.js';
import { readDefinition } from '../../src/model/parse.js';
import { meaning, model, modelText, refusal } from './support.js';

const plainModel = `parameters:
  μ: -1e-3
  é: 2
initial: {X: "normal(-1, 2)"}
equations:
  - dX = μ*X^2/é*dt - X^-1*(X <= 1)*(X >= 0)*(X != 3)*dW
time: {end: 1}
`;
const utf16le = (text) => Buffer.from(text, 'utf16le');

describe('a saved or pasted model', () => {
  it.each([
    ['BOM', Buffer.from(`\ufeff${plainModel}`)],
    ['BOM in a string', `\ufeff${plainModel}`],
    ['UTF-16 LE', utf16le(`\ufeff${plainModel}`)],
    ['UTF-16 BE', utf16le(`\ufeff${plainModel}`).swap16()],
    ['UTF-16 LE without a BOM', utf16le(plainModel)],
    ['UTF-16 BE without a BOM', utf16le(plainModel).swap16()],
    ['code page in a comment', Buffer.concat([Buffer.from('# Itô\n', 'latin1'), Buffer.from(plainModel)])],
    ['CRLF', plainModel.replaceAll('\n', '\r\n')],
    ['CR', plainModel.replaceAll('\n', '\r')],
    ...[...'−–'].map((minus) => [minus, plainModel.replaceAll('-', minus)]),
    ...[...'×·∗'].map((times) => [times, plainModel.replaceAll('*', times)]),
    ['÷ ≤ ≥ ≠', plainModel.replace('/', '÷').replace('<=', '≤').replace('>=', '≥').replace('!=', '≠')],
    ['superscripts', plainModel.replace('^2', '²').replace('^-1', '⁻¹')],
    ['non-breaking spaces', plainModel.replaceAll(' ', '\u00a0')],
    ['zero-width spaces', [...plainModel].join('\u200b')],
    ['curly quotes', plainModel.replace(/"(.*)"/, '“$1”')],
    ['single curly quotes', plainModel.replace(/"(.*)"/, '‘$1’')],
    ['no quotes', plainModel.replaceAll('"', '')],
    ['micro sign', plainModel.replace('μ', 'µ')],
    ['decomposed accent', plainModel.replace('é', 'e\u0301')],
    ['italic letters', plainModel.replace('dX = μ', '𝑑𝑋 = 𝜇')],
  ])('has the same meaning with %s', (_, input) => {
    const definition = readDefinition(input);
    expect(meaning(definition)).toBe(meaning(readDefinition(plainModel)));
    expect(meaning(readDefinition(definition.source))).toBe(meaning(definition));
  });

  it('keeps the typography of a description', () => {
    for (const text of ['Itô’s “lemma” – µ²', 'a, “b”, c', '“a”, b']) {
      expect(model({ description: text }).description).toBe(text);
      expect(model({ description: `"${text}"` }).description).toBe(text);
    }
  });

  it('reports a byte from a Windows code page outside a comment', () => {
    const { reason, place } = refusal(Buffer.from(modelText({ description: 'Itô' }), 'latin1'));
    expect(reason).toMatch(/code page.*UTF-8/);
    expect(place).toMatchObject({ line: 4, column: 16 });
  });
});

describe('decodeText', () => {
  it('removes the byte-order mark and nothing else', () => {
    expect(decodeText(utf16le('\ufeff{"σ": "\ufffd"}\r\n'))).toBe('{"σ": "\ufffd"}\r\n');
    expect(decodeText(new Uint8Array())).toBe('');
  });

  it('rejects invalid bytes and UTF-32', () => {
    expect(() => decodeText(Buffer.from('a\nItô\n', 'latin1'))).toThrow(/Line 2 .*UTF-8/);
    expect(() => decodeText(Uint8Array.of(0xff, 0xfe, 0, 0, 97, 0, 0, 0))).toThrow(InputError);
  });
});
