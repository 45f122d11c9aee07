/**
 * The entry point of the demo's page. It holds the current setup (the model and the settings), sends it to the solver
 * whenever the user changes it, and passes the solver's updates to the views.
 *
 * The folders import in one direction. This file imports page/ (links, drafts and the handle on the solver) and views/
 * (everything that draws). Those two and solver/, which runs in a Web Worker, all import shared/.
 */
import 'uplot/dist/uPlot.min.css';
import './style.css';
import { formatResult } from '../src/report/format.js';
import { formatCount } from '../src/report/number-format.js';
import { loadDraft, saveDraft } from './page/draft.js';
import { CHOICES, defaultSetup, LinkError, MAX_LINK_LENGTH, readLink, writeLink } from './page/link.js';
import { SolverClient } from './page/solver-client.js';
import type { ModelOutline, PathTrace, RunUpdate, Setup, Snapshot } from './shared/protocol.js';
import { setPlaceholder } from './views/chart.js';
import { showConvergence } from './views/convergence.js';
import { byId, createElement, download, setText } from './views/dom.js';
import { Editor } from './views/editor.js';
import { showEnsemble, showMeanError } from './views/ensemble.js';
import { showEquations } from './views/equations.js';
import { showSliders } from './views/sliders.js';
import { showSteps } from './views/steps.js';
import { showSummary } from './views/summary.js';
import { Surface } from './views/surface.js';

/** An edited model runs once the user has not typed for this long. */
const TYPING_PAUSE_MS = 350;
/** The share button reads "Copied" for this long. */
const COPIED_LABEL_MS = 2000;
/** Texts that come from a model are cut to these lengths, because a link may supply any model. */
const MAX_LENGTH = { description: 300, error: 2000, fileName: 60 };

/** The sentence that replaces the plots in each state of a run, for as long as there is no result to show. */
const PLACEHOLDERS = {
  running: 'Waiting for the first paths.',
  done: 'Press Run.',
  stopped: 'Press Run.',
  failed: "There is no result. See the message below the model's text.",
};

const models = new Map(BUNDLED_MODELS);
/** The menu of models. Its first entry, whose value is empty, stands for the user's edited model. */
const modelMenu = byId<HTMLSelectElement>('model');
const observableMenu = byId<HTMLSelectElement>('observable');
const seedInput = byId<HTMLInputElement>('seed');
const pathInput = byId<HTMLInputElement>('path');
/** The settings that are chosen from menus. Each is also the ID of its menu. */
const menuSettings = Object.keys(CHOICES) as (keyof typeof CHOICES)[];

let setup = defaultSetup(models);
/** The observable that the user chose. If the model has none of this name, the first one is shown. */
let chosenObservable = '';
/**
 * The latest snapshot, which holds a run's results so far. It stays on display while a later run is starting, or if
 * that run fails.
 */
let snapshot: Snapshot | undefined;
/** The names of the observables in `snapshot`, in the model's order. */
let observables: string[] = [];
let trace: PathTrace | undefined;
/**
 * The state of the current run's preview, which is a quick, coarse run on the CPU before the real one. It is 'outdated'
 * if a slider has moved while it was being computed.
 */
let previewState: 'pending' | 'outdated' | 'shown' = 'shown';
let typingTimer: number | undefined;
/** The user's edited model, which is kept even while a bundled model is on display. */
let draft: Pick<Setup, 'name' | 'source'> | undefined = loadDraft();

const solver = new SolverClient(onUpdate);
const surface = new Surface();
const editor = new Editor(byId('editor'), onEdit);

// Running

/** Shows the state of the run in the header. The style sheets read it from the body's `data-state`. */
function setRunState(state: keyof typeof PLACEHOLDERS, statusText: string): void {
  document.body.dataset.state = state;
  setText('status', statusText);
  setText('run', state === 'running' ? 'Stop' : 'Run');
  if (snapshot) return;
  for (const { id } of document.querySelectorAll('.plot')) setPlaceholder(id, PLACEHOLDERS[state]);
}

/** Returns the index of the path whose steps the user wants to see, if a valid one has been entered. */
function tracedPathIndex(): number | undefined {
  return pathInput.value && pathInput.checkValidity() ? pathInput.valueAsNumber : undefined;
}

function startRun(): void {
  clearTimeout(typingTimer);
  previewState = 'pending';
  setRunState('running', 'Reading the model');
  byId<HTMLProgressElement>('progress').value = 0;
  solver.run(setup, tracedPathIndex());
}

function stopRun(): void {
  solver.stop();
  previewState = 'shown';
  setRunState('stopped', 'Stopped');
}

/** Applies any changes to the setup, updates the controls, and starts a new run. */
function rerun(changes: Partial<Setup> = {}): void {
  setup = { ...setup, ...changes };
  showSetup();
  startRun();
}

// Showing the setup and the results

/** Makes the controls match the setup, and remembers the model as the draft if it has been edited. */
function showSetup(): void {
  const isEdited = setup.source !== models.get(setup.name);
  if (isEdited) draft = setup;
  modelMenu.options[0].hidden = !draft;
  modelMenu.value = isEdited ? '' : setup.name;
  for (const key of menuSettings) byId<HTMLSelectElement>(key).value = String(setup[key]);
  seedInput.value = String(setup.seed);
  byId('reset').hidden = !Object.keys(setup.set).length;
  editor.setText(setup.source);
}

/** Draws every view of the chosen observable from the latest snapshot. */
function showResults(): void {
  if (!snapshot) return;
  const index = Math.max(observables.indexOf(chosenObservable), 0);
  const name = observables[index];
  observableMenu.value = name;
  showEnsemble(snapshot, name, index);
  showMeanError(snapshot, name);
  showSummary(snapshot, name);
  showConvergence(snapshot, index);
  const { result } = snapshot;
  const isRandom = result.observables[name].variance.some(Boolean);
  surface.show(snapshot.densities[index], result.times, name, isRandom);
  if (trace) showSteps(trace, name, index);
}

// Updates from the solver

function onSnapshot(latest: Snapshot): void {
  const names = Object.keys(latest.result.observables);
  if (names.join() !== observables.join()) {
    observables = names;
    trace = undefined;
    observableMenu.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  snapshot = latest;
  const isPreview = latest.stage === 'preview';
  byId<HTMLProgressElement>('progress').value = isPreview ? 0 : latest.result.paths / latest.totalPaths;
  for (const id of ['csv', 'json']) byId<HTMLButtonElement>(id).disabled = isPreview;
  if (latest.stage === 'final') setRunState('done', `Finished ${formatCount(latest.result.paths)} paths`);
  showResults();
}

function onOutline(outline: ModelOutline): void {
  document.body.classList.remove('invalid-model');
  editor.markError(undefined);
  setText('problem', '');
  setText('description', outline.description.slice(0, MAX_LENGTH.description));
  showEquations(outline.equations);
  showSliders(outline.parameters, onSliderMove);
}

function onError({ message, place }: RunUpdate & { kind: 'error' }): void {
  document.body.classList.toggle('invalid-model', !!place);
  editor.markError(place && { place, message });
  setText('problem', (place ? `Line ${place.line}: ` : '') + message.slice(0, MAX_LENGTH.error));
  setRunState('failed', snapshot ? 'Showing the last good result' : 'No result');
}

/** Is called when a run has produced a snapshot or failed. If a slider has moved since it began, runs again. */
function finishPreview(): void {
  if (previewState === 'outdated') rerun();
  else previewState = 'shown';
}

function onUpdate(update: RunUpdate): void {
  switch (update.kind) {
    case 'outline':
      onOutline(update.outline);
      break;
    case 'status':
      setText('status', update.text);
      break;
    case 'snapshot':
      onSnapshot(update.snapshot);
      finishPreview();
      break;
    case 'trace':
      trace = update.trace;
      showResults();
      break;
    case 'error':
      onError(update);
      finishPreview();
      break;
  }
}

// Input from the user

function onEdit(source: string): void {
  setup = { ...setup, source, set: {} };
  // If every edit has been undone, there is no draft to keep.
  if (source === models.get(setup.name)) draft = undefined;
  showSetup();
  persistDraft();
  clearTimeout(typingTimer);
  typingTimer = window.setTimeout(startRun, TYPING_PAUSE_MS);
}

/**
 * A slider produces values faster than previews can be computed. Each preview is allowed to finish before the next run
 * starts, because the plots would otherwise never update during a drag.
 */
function onSliderMove(name: string, value: number): void {
  setup = { ...setup, set: { ...setup.set, [name]: value } };
  if (previewState === 'shown') rerun();
  else previewState = 'outdated';
}

function onModelChosen(): void {
  const { name, source } =
    !modelMenu.value && draft ? draft : { name: modelMenu.value, source: models.get(modelMenu.value) };
  chosenObservable = '';
  rerun({ name, source, set: {}, method: 'auto', tol: 0 });
  persistDraft();
}

/** Saves the draft, and removes any link from the address bar, because on a reload it would override the draft. */
function persistDraft(): void {
  history.replaceState(null, '', location.pathname + location.search);
  const isSaved = saveDraft(draft && { name: draft.name, source: draft.source, isShown: !modelMenu.value });
  if (!isSaved && draft)
    setText('notice', 'This browser cannot save your edit, so a reload will lose it. Use "Share link" to keep it.');
}

/** Runs the setup in the address's fragment. Without a fragment, runs the saved draft or else the default model. */
function openLink(): void {
  setText('notice', '');
  try {
    const fragment = location.hash.slice(1);
    const link = readLink(fragment, models);
    setup = link.setup;
    chosenObservable = link.observable;
    const savedDraft = fragment ? undefined : loadDraft();
    if (savedDraft?.isShown) setup = { ...setup, name: savedDraft.name, source: savedDraft.source };
  } catch (error) {
    if (!(error instanceof LinkError)) throw error;
    setText('notice', `This link could not be opened: ${error.message}.`);
  }
  rerun();
}

/** Puts a link to the current setup in the address bar and on the clipboard. */
async function shareLink(): Promise<void> {
  const fragment = writeLink(setup, observableMenu.value);
  if (fragment.length > MAX_LINK_LENGTH)
    return setText('notice', 'This model is too long for a link. Share its text instead.');
  history.replaceState(null, '', `#${fragment}`);
  try {
    await navigator.clipboard.writeText(location.href);
    setText('share', 'Copied');
    setTimeout(() => setText('share', 'Share link'), COPIED_LABEL_MS);
  } catch {
    setText('notice', 'The link is in the address bar. Copy it from there.');
  }
}

/** Downloads the result so far, in a file that is named after the model. */
async function downloadResult(format: 'csv' | 'json', mimeType: string): Promise<void> {
  if (!snapshot) return;
  const { result } = snapshot;
  const baseName = result.model.replace(/[^\p{L}\p{N}-]+/gu, '_').slice(0, MAX_LENGTH.fileName);
  download(`${baseName}.${format}`, mimeType, await formatResult(result, format));
}

/** Returns the label of a value in a menu of settings. A tolerance of 0 stands for "auto". */
function choiceLabel(value: string | number): string {
  if (value === 0) return 'auto';
  return Number.isInteger(value) ? formatCount(Number(value)) : String(value);
}

/** Fills the menus, and attaches the handlers of all controls. */
function setUpControls(): void {
  modelMenu.append(...[...models.keys()].map((name) => new Option(name, name)));
  modelMenu.onchange = onModelChosen;
  for (const key of menuSettings) {
    const menu = byId<HTMLSelectElement>(key);
    menu.append(...CHOICES[key].map((value) => createElement('option', { value: String(value) }, choiceLabel(value))));
    menu.onchange = () => rerun({ [key]: CHOICES[key][menu.selectedIndex] });
  }
  seedInput.onchange = () => {
    if (seedInput.reportValidity()) rerun({ seed: seedInput.valueAsNumber });
  };
  pathInput.oninput = () => {
    if (pathInput.checkValidity()) solver.tracePath(tracedPathIndex());
  };
  observableMenu.onchange = () => {
    chosenObservable = observableMenu.value;
    showResults();
  };
  byId('reset').onclick = () => rerun({ set: {} });
  byId('share').onclick = shareLink;
  byId('run').onclick = () => (document.body.dataset.state === 'running' ? stopRun() : startRun());
  byId('csv').onclick = () => downloadResult('csv', 'text/csv');
  byId('json').onclick = () => downloadResult('json', 'application/json');
}

setUpControls();
addEventListener('hashchange', openLink);
openLink();
