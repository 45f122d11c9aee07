// The manual's examples, as a reader would follow them.
import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseModel } from '../../src/model/model.js';
import { folder, save, shell } from '../support/cli.js';
import { projectFile } from '../support/models.js';
import { expectNear, SIGMAS } from '../support/statistics.js';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(projectFile('docs')).flatMap((name) => (/\.md$/.test(name) ? `docs/${name}` : [])),
];
const textOf = (page) => readFileSync(projectFile(page), 'utf8');
const blocks = (language) =>
  PAGES.flatMap((page) =>
    [...textOf(page).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm'))].map(([, text]) => [page, text]),
  );
const estimatesIn = (text) =>
  [...text.matchAll(/(-?\d[\d.]*(?:e[-+]?\d+)?) ± (\d[\d.]*(?:e[-+]?\d+)?)/g)].map(([, value, error]) => [
    +value,
    +error,
  ]);

cpSync(projectFile('models'), join(folder, 'models'), { recursive: true });
for (const page of PAGES)
  for (const [, name, text] of textOf(page).matchAll(/Save this as `(.+?)`:\s+```yaml\n([^]*?)```/g)) save(name, text);

test.each(blocks('yaml').filter(([, text]) => /^time:/m.test(text)))('a model of %s is read', (_, text) => {
  const { observables } = parseModel(text, { readFile: () => ',80,120\n0,0.2,0.2\n1,0.2,0.2' });
  expect(observables.length).toBeGreaterThan(0);
});

describe('a command prints the estimates that are shown', () => {
  const sessions = blocks('console').map(([, text]) => [/^\$ (?:npx )?(.*)/.exec(text)[1], text]);
  test.each(sessions)('%s', (command, shown) => {
    const { status, stdout, stderr } = shell(command);
    const warnsOfAccuracy = (text) => /^warning.*(bias|variance)/m.test(text);
    expect([status, warnsOfAccuracy(stderr)], stderr).toEqual([0, warnsOfAccuracy(shown)]);
    const printed = estimatesIn(stdout);
    const isPrinted = ([value, error]) =>
      printed.some(
        ([actual, actualError]) =>
          Math.abs(actual - value) <= SIGMAS * Math.hypot(error, actualError) && actualError <= 3 * error,
      );
    expect(estimatesIn(shown).filter((estimate) => !isPrinted(estimate))).toEqual([]);
  });
});

test("the tutorial's program prints the price of its bond", () => {
  const [, program] = blocks('js').find(([page]) => page === 'docs/tutorial.md');
  // Outside the repository, the package cannot be imported by its name.
  save('price.mjs', program.replace("'sdegpu'", `'${projectFile('dist/node.js')}'`));
  const { stdout, stderr } = shell('"$TEST_NODE" price.mjs');
  expect(estimatesIn(stdout), stderr).toHaveLength(1);
  // This is Vasicek's formula, and the program asks for an error of 1e-5.
  expectNear(estimatesIn(stdout)[0][0], 0.9228368, SIGMAS * 1e-5);
});

test('every flag in a shell example exists on its command', () => {
  const helps = new Map();
  const unknown = blocks('sh').flatMap(([, text]) =>
    [...text.replaceAll('\\\n', '').matchAll(/sdegpu ([a-z]+)([^#&\n]*)/g)].flatMap(([, command, rest]) => {
      if (!helps.has(command)) helps.set(command, shell(`sdegpu ${command} --help`).stdout);
      return (rest.match(/--[a-z-]+/g) ?? []).filter((flag) => !helps.get(command).includes(`${flag} `));
    }),
  );
  expect([helps.size > 5, unknown]).toEqual([true, []]);
});

test.each(PAGES)('every link of %s leads somewhere', (page) => {
  const anchorsOf = (file) =>
    [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [
    ...textOf(page)
      .replace(/```[^]*?```|`[^`]*`/g, '')
      .matchAll(/\]\(([^)#]*)#?([^)]*)\)/g),
  ].filter(([, path, anchor]) => {
    const file = new URL(path, projectFile(page));
    return !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
