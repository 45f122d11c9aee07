/**
 * The command `sdegpu validate`, which tests sdegpu on the user's device against exact solutions. It runs the study in
 * `tasks/study/`, and writes the findings to a folder as JSON, an HTML page and an SVG figure.
 */
import type { Command } from 'commander';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkWritable, fileError, writeAtomically } from '../hosts/node/files.js';
import { headlessDocument } from '../hosts/node/headless.js';
import { runUninterrupted } from '../hosts/node/interrupt.js';
import { packageFile } from '../hosts/node/package-files.js';
import type { Definition } from '../model/definition.js';
import { readDefinition } from '../model/parse.js';
import { formatJson } from '../report/format.js';
import type { StudyHost, StudyOptions } from '../tasks/study/study.js';
import { addFlags, listParser, parseNumber } from './flags.js';
import { platform } from './platform.js';
import { withProgress } from './progress.js';

/** The options of a run that this command also accepts. */
const RUN_OPTIONS = ['seed', 'backend', 'adapter'];

/**
 * Reads a model that comes with the package. Unlike `loadModel`, it ignores any file of that name in the working
 * folder.
 */
function loadBundledModel(name: string): Definition {
  return readDefinition(readFileSync(packageFile('models', `${name}.yaml`)), name);
}

/** Creates the folder, checks that the named files can be written in it, and returns their paths. */
function prepareFolder(folder: string, names: readonly string[]): string[] {
  try {
    mkdirSync(folder, { recursive: true });
  } catch (error) {
    const isFile = (error as NodeJS.ErrnoException).code === 'EEXIST';
    throw fileError('make the folder', folder, isFile ? new Error('a file has that name') : error);
  }
  const files = names.map((name) => join(folder, name));
  for (const file of files) checkWritable(file);
  return files;
}

async function validateCommand({ out, ...options }: StudyOptions & { out: string }): Promise<void> {
  const { runStudy, studySettings } = await import('../tasks/study/study.js');
  const { studyTable } = await import('../tasks/study/text.js');
  const { studyFigure, studyPage } = await import('../tasks/study/page.js');
  const settings = studySettings(options);
  const [jsonFile, htmlFile, svgFile] = prepareFolder(out, ['report.json', 'report.html', 'figure.svg']);
  const document = await headlessDocument();
  const host: StudyHost = {
    platform,
    load: loadBundledModel,
    log: console.error,
    withProgress,
    save: (findings) =>
      runUninterrupted(() => {
        writeAtomically(jsonFile, `${formatJson(findings)}\n`);
        writeAtomically(htmlFile, studyPage(document, findings));
        writeAtomically(svgFile, studyFigure(document, findings));
      }),
  };
  const study = await runStudy(host, settings);
  console.log(studyTable(study));
  console.error(`The full report is in ${htmlFile}.`);
  if (!study.passed) process.exitCode = 1;
}

const EXTRA_HELP = `
Examples:
  sdegpu validate --out study
  sdegpu validate --out study --paths 1e4 --models cir,vasicek

The exit status is 1 if any test fails. The report is written either way.`;

/** Adds the command to the program. */
export function addValidate(program: Command): void {
  const command = program
    .command('validate')
    .summary('test this device against exact solutions')
    .description(
      'Test sdegpu on this device against models with exact solutions, by repeating the study in a paper by Wong and Wilkie.',
    );
  addFlags(command, (name) => RUN_OPTIONS.includes(name));
  command
    .requiredOption('--out <folder>', 'the folder in which to write report.html, report.json and figure.svg')
    .option('--paths <N>', "the number of paths in each model's largest ensemble (default: 1e6)", parseNumber)
    .option(
      '--models <name,...>',
      'test only these of the paper\'s nine models; "noises" selects the timing against the number of Wiener processes',
      listParser(String),
    )
    .action(validateCommand)
    .addHelpText('after', EXTRA_HELP);
}
