import type { Command } from 'commander';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkWritable, fileError, writeAtomically } from '../hosts/node/files.js';
import { headlessDocument } from '../hosts/node/headless.js';
import { packageFile } from '../hosts/node/package-files.js';
import { readDefinition } from '../model/parse.js';
import { formatJson } from '../report/format.js';
import type { StudyHost, StudyOptions } from '../tasks/study/study.js';
import { addFlags, listParser, parseNumber } from './flags.js';
import { platform } from './platform.js';
import { withProgress } from './progress.js';

// Not `loadModel`: a file in the working folder must not stand in for the paper's model.
const load: StudyHost['load'] = (name) => readDefinition(readFileSync(packageFile('models', `${name}.yaml`)), name);

function prepareFolder(folder: string, names: readonly string[]): string[] {
  try {
    mkdirSync(folder, { recursive: true });
  } catch (error) {
    const isFile = (error as NodeJS.ErrnoException).code === 'EEXIST';
    throw fileError('make the folder', folder, isFile ? new Error('a file has that name') : error);
  }
  const files = names.map((name) => join(folder, name));
  files.forEach((file) => checkWritable(file));
  return files;
}

async function action({ out, ...options }: StudyOptions & { out: string }): Promise<void> {
  const { runStudy, studySettings } = await import('../tasks/study/study.js');
  const { studyTable } = await import('../tasks/study/text.js');
  const { studyFigure, studyPage } = await import('../tasks/study/page.js');
  const settings = studySettings(options);
  const [data, page, figure] = prepareFolder(out, ['report.json', 'report.html', 'figure.svg']);
  const document = await headlessDocument();
  const keep: StudyHost['save'] = (study) => {
    writeAtomically(data, `${formatJson(study)}\n`);
    writeAtomically(page, studyPage(document, study));
    writeAtomically(figure, studyFigure(document, study));
  };
  const study = await runStudy({ platform, load, save: keep, log: console.error, withProgress }, settings);
  console.log(studyTable(study));
  console.error(`The report is ${page}.`);
  if (!study.passed) process.exitCode = 1;
}

const MORE_HELP = `
Examples:
  sdegpu validate --out study
  sdegpu validate --out study --paths 1e4 --models cir,vasicek

The exit status is 1 if any verdict fails. The report is written either way.`;

export function addValidate(program: Command): void {
  addFlags(program.command('validate'), (name) => ['seed', 'backend', 'adapter'].includes(name))
    .description('the study of Wong and Wilkie on this device, against exact solutions')
    .requiredOption('--out <folder>', 'where to write report.html, report.json and figure.svg')
    .option('--paths <N>', 'the largest of the three ensembles of each model (default: 1e6)', parseNumber)
    .option(
      '--models <name,...>',
      "some of the paper's nine models, and noises for time against their number",
      listParser(String),
    )
    .action(action)
    .addHelpText('after', MORE_HELP);
}
