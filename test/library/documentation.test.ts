/**
 * Tests that an editor shows the library's documentation, by asking TypeScript's language service about the built
 * types.
 */
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { OPTIONS, optionsWhere } from '../../src/run/options.js';
import { SHARED_OPTIONS } from '../../src/tasks/fit/options.js';
import { ROOT } from '../package/support.js';

const LIBRARY_OPTIONS = ['onProgress', 'onNotice', 'signal', 'device'];
const NODE_ONLY_OPTIONS = ['checkpoint', 'queue'];
const FUNCTIONS = [
  'parseModel',
  'simulate',
  'simulatePaths',
  'streamPaths',
  'sweep',
  'prepare',
  'fit',
  'mergeResults',
  'formatResult',
];

/** The user's program, which exists only in memory. */
const PROGRAM_FILE = resolve(ROOT, 'program.ts').replaceAll('\\', '/');
let programText = '';

const service = ts.createLanguageService({
  getCompilationSettings: () => ({ strict: true, module: ts.ModuleKind.NodeNext, lib: ['lib.es2023.d.ts'], types: [] }),
  getScriptFileNames: () => [PROGRAM_FILE],
  getScriptVersion: (file) => (file === PROGRAM_FILE ? programText : ''),
  getScriptSnapshot: (file) =>
    ts.ScriptSnapshot.fromString(file === PROGRAM_FILE ? programText : readFileSync(file, 'utf8')),
  getCurrentDirectory: ts.sys.getCurrentDirectory,
  getDefaultLibFileName: ts.getDefaultLibFilePath,
  fileExists: ts.sys.fileExists,
  readFile: ts.sys.readFile,
});

/** Returns the description and the names of the tags that an editor shows for the name after the "^" in a program. */
function hover(program) {
  programText = program.replace('^', '');
  const info = service.getQuickInfoAtPosition(PROGRAM_FILE, program.indexOf('^'));
  return { text: ts.displayPartsToString(info?.documentation), tags: (info?.tags ?? []).map(({ name }) => name) };
}

describe.each([
  ['node', './dist/types/node.js'],
  ['browser', './dist/types/browser.js'],
])('in the %s entry point', (entry, path) => {
  /** Returns the names for which `statement(name)` shows no description. */
  const undocumented = (names, statement) =>
    names.filter((name) => !hover(`import * as sdegpu from '${path}'; ${statement(name)}`).text);

  test.each(FUNCTIONS)('%s shows a description, its parameters, result and errors, and an example', (name) => {
    const { text, tags } = hover(`import { ^${name} } from '${path}';`);
    expect(text).not.toBe('');
    expect(tags).toEqual(expect.arrayContaining(['param', 'returns', 'throws', 'example']));
  });

  test('every option of simulate shows a description', () => {
    const names = [...Object.keys(OPTIONS), ...LIBRARY_OPTIONS].filter(
      (name) => entry === 'node' || !NODE_ONLY_OPTIONS.includes(name),
    );
    expect(undocumented(names, (name) => `sdegpu.simulate(model, { ^${name}: undefined });`)).toEqual([]);
  });

  test('an option shows its default', () => {
    const { tags } = hover(`import { simulate } from '${path}'; simulate(model, { ^seed: 2 });`);
    expect(tags).toContain('defaultValue');
  });

  test('every option of fit shows a description', () => {
    const names = [...SHARED_OPTIONS, ...LIBRARY_OPTIONS, 'data', 'free'];
    expect(undocumented(names, (name) => `sdegpu.fit(model, { ^${name}: undefined });`)).toEqual([]);
  });

  test('every option that a result records shows a description', () => {
    const names = optionsWhere(({ recorded }) => recorded === 'options').map(([name]) => name);
    expect(undocumented(names, (name) => `declare const result: sdegpu.Result; result.options.^${name};`)).toEqual([]);
  });
});
