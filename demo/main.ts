/** The page: it holds the setup, sends it to the solver, and hands what comes back to the views. */
import 'uplot/dist/uPlot.min.css';
import './style.css';
import { formatCount } from '../src/report/number-format.js';
import { formatResult } from '../src/report/format.js';
import { byId, download, element, write } from './dom.js';
import { storedDraft, storeDraft } from './draft.js';
import { CHOICES, firstSetup, LinkError, LONGEST_LINK, readLink, writeLink } from './link.js';
import type { Frame, News, Setup, Walk } from './protocol.js';
import { Solver } from './solver.js';
import { showInstead } from './views/chart.js';
import { showConvergence } from './views/convergence.js';
import { Editor } from './views/editor.js';
import { showEnsemble, showError } from './views/ensemble.js';
import { showFacts } from './views/facts.js';
import { showSliders } from './views/sliders.js';
import { showSteps } from './views/steps.js';
import { Surface } from './views/surface.js';
import { showUnderstood } from './views/understood.js';

const TYPING_MS = 350;
const models = new Map(BUNDLED_MODELS);
const picker = byId<HTMLSelectElement>('model');
const observablePicker = byId<HTMLSelectElement>('observable');
const seedInput = byId<HTMLInputElement>('seed');
const pathInput = byId<HTMLInputElement>('path');
const choices = Object.keys(CHOICES) as (keyof typeof CHOICES)[];

let setup = firstSetup(models);
let observable = '';
let frame: Frame | undefined;
/** The observables of `frame`, in the model's order. */
let observables: string[] = [];
let walk: Walk | undefined;
let preview: 'awaited' | 'outdated' | 'shown' = 'shown';
let typing: number | undefined;
/** The edited text, kept while a bundled model is on show. */
let draft: Pick<Setup, 'name' | 'source'> | undefined = storedDraft();

const solver = new Solver(onNews);
const surface = new Surface();
const editor = new Editor(byId('editor'), (source) => {
  setup = { ...setup, source, set: {} };
  // Undoing every edit leaves nothing to keep.
  if (source === models.get(setup.name)) draft = undefined;
  showSetup();
  keepDraft();
  clearTimeout(typing);
  typing = window.setTimeout(run, TYPING_MS);
});

/** The link in the address is of another model by now, and would win over the draft at a reload. */
function keepDraft(): void {
  history.replaceState(null, '', location.pathname + location.search);
  const isKept = storeDraft(draft && { name: draft.name, source: draft.source, isShown: !picker.value });
  if (!isKept && draft) write('notice', 'This browser does not keep your edit over a reload. Use Share link.');
}

function setState(state: 'running' | 'done' | 'stopped' | 'failed', text: string): void {
  document.body.dataset.state = state;
  write('status', text);
  write('run', state === 'running' ? 'Stop' : 'Run');
  if (frame) return;
  const sentence = {
    running: 'Waiting for the first paths.',
    failed: 'No result. The message under the text says why.',
  };
  for (const { id } of document.querySelectorAll('.plot'))
    showInstead(id, state === 'running' || state === 'failed' ? sentence[state] : 'Press Run.');
}

const pathIndex = (): number | undefined =>
  pathInput.value && pathInput.checkValidity() ? pathInput.valueAsNumber : undefined;

function run(): void {
  clearTimeout(typing);
  preview = 'awaited';
  setState('running', 'Reading the model');
  byId<HTMLProgressElement>('progress').value = 0;
  solver.run(setup, pathIndex());
}

function change(part: Partial<Setup>): void {
  setup = { ...setup, ...part };
  showSetup();
  run();
}

/** A slider moves faster than previews come. Each is left to finish, or the plots would stand still during a drag. */
function slide(name: string, value: number): void {
  setup = { ...setup, set: { ...setup.set, [name]: value } };
  if (preview === 'shown') change({});
  else preview = 'outdated';
}

function showSetup(): void {
  const isEdited = setup.source !== models.get(setup.name);
  if (isEdited) draft = setup;
  picker.options[0].hidden = !draft;
  picker.value = isEdited ? '' : setup.name;
  for (const key of choices) byId<HTMLSelectElement>(key).value = String(setup[key]);
  seedInput.value = String(setup.seed);
  byId('reset').hidden = !Object.keys(setup.set).length;
  editor.show(setup.source);
}

function draw(): void {
  if (!frame) return;
  const index = Math.max(observables.indexOf(observable), 0);
  const name = (observablePicker.value = observables[index]);
  showEnsemble(frame, name, index);
  showError(frame, name);
  showFacts(frame, name);
  showConvergence(frame, index);
  const { times, observables: all } = frame.result;
  surface.show(frame.densities[index], times, name, all[name].variance.some(Boolean));
  if (walk) showSteps(walk, name, index);
}

function onFrame(next: Frame): void {
  const names = Object.keys(next.result.observables);
  if (names.join() !== observables.join()) {
    observables = names;
    walk = undefined;
    observablePicker.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  frame = next;
  const isPreview = next.stage === 'preview';
  byId<HTMLProgressElement>('progress').value = isPreview ? 0 : next.result.paths / next.total;
  for (const id of ['csv', 'json']) byId<HTMLButtonElement>(id).disabled = isPreview;
  if (next.stage === 'final') setState('done', `Finished ${formatCount(next.result.paths)} paths`);
  draw();
}

function onNews(news: News): void {
  if (news.kind === 'frame') onFrame(news.frame);
  else if (news.kind === 'status') write('status', news.text);
  else if (news.kind === 'walk') {
    walk = news.walk;
    draw();
  } else if (news.kind === 'outline') {
    document.body.classList.remove('unread');
    editor.mark(undefined);
    write('problem', '');
    write('description', news.outline.description.slice(0, 300));
    showUnderstood(news.outline.understood);
    showSliders(news.outline.parameters, (name, value) => slide(name, value));
  } else {
    const { message, place } = news;
    document.body.classList.toggle('unread', !!place);
    editor.mark(place && { place, message });
    write('problem', (place ? `Line ${place.line}: ` : '') + message.slice(0, 2000));
    setState('failed', frame ? 'Showing the last good result' : 'No result');
  }
  if (news.kind !== 'frame' && news.kind !== 'error') return;
  if (preview === 'outdated') change({});
  else preview = 'shown';
}

function followLink(): void {
  write('notice', '');
  try {
    ({ setup, observable } = readLink(location.hash.slice(1), models));
    const kept = location.hash.length > 1 ? undefined : storedDraft();
    if (kept?.isShown) setup = { ...setup, name: kept.name, source: kept.source };
  } catch (error) {
    if (!(error instanceof LinkError)) throw error;
    write('notice', `This link was not followed: ${error.message}.`);
  }
  change({});
}

async function share(): Promise<void> {
  const fragment = writeLink(setup, observablePicker.value);
  if (fragment.length > LONGEST_LINK) return write('notice', 'This model is too long for a link. Send its text.');
  history.replaceState(null, '', `#${fragment}`);
  try {
    await navigator.clipboard.writeText(location.href);
    write('share', 'Copied');
    setTimeout(() => write('share', 'Share link'), 2000);
  } catch {
    write('notice', 'The link is in the address bar. Copy it from there.');
  }
}

picker.append(...[...models.keys()].map((name) => new Option(name, name)));
picker.onchange = () => {
  const { name, source } = !picker.value && draft ? draft : { name: picker.value, source: models.get(picker.value) };
  observable = '';
  change({ name, source, set: {}, method: 'auto', tol: 0 });
  keepDraft();
};
for (const key of choices) {
  const select = byId<HTMLSelectElement>(key);
  const label = (value: string | number): string =>
    value === 0 ? 'auto' : Number.isInteger(value) ? formatCount(Number(value)) : String(value);
  select.append(...CHOICES[key].map((value) => element('option', { value: String(value) }, label(value))));
  select.onchange = () => change({ [key]: CHOICES[key][select.selectedIndex] });
}
seedInput.onchange = () => seedInput.reportValidity() && change({ seed: seedInput.valueAsNumber });
pathInput.oninput = () => pathInput.checkValidity() && solver.walk(pathIndex());
observablePicker.onchange = () => {
  observable = observablePicker.value;
  draw();
};
byId('reset').onclick = () => change({ set: {} });
byId('share').onclick = share;
byId('run').onclick = () => {
  if (document.body.dataset.state !== 'running') return run();
  solver.stop();
  preview = 'shown';
  setState('stopped', 'Stopped');
};
for (const [format, type] of [
  ['csv', 'text/csv'],
  ['json', 'application/json'],
] as const) {
  byId(format).onclick = async () => {
    if (!frame) return;
    const { result } = frame;
    download(
      `${result.model.replace(/[^\p{L}\p{N}-]+/gu, '_').slice(0, 60)}.${format}`,
      type,
      await formatResult(result, format),
    );
  };
}
addEventListener('hashchange', followLink);
followLink();
