/**
 * The entry point of the demo's page. It passes the user's actions to the workspace, which holds the current setup (the
 * model and the settings), sends each new setup to the solver, and passes the solver's updates to the views.
 *
 * The folders import in one direction. This file imports page/ (the workspace, storage, links and the handle on the
 * solver) and views/ (everything that draws). Those two and solver/, which runs in a Web Worker, all import shared/.
 */
import 'uplot/dist/uPlot.min.css';
import './style.css';
import { formatResult } from '../src/report/format.js';
import { formatCount } from '../src/util/text.js';
import { setFragment, setFragmentSoon, takeFragment } from './page/address-bar.js';
import { JsonStorage } from './page/json-storage.js';
import { CHOICES, LinkError, MAX_LINK_LENGTH, writeLink } from './page/link.js';
import type { RunSettings } from './page/saved-view.js';
import { SliderFollower, type SliderMove } from './page/slider-follower.js';
import { SolverClient, startSolverWorker } from './page/solver-client.js';
import { Workspace } from './page/workspace.js';
import type { ModelOutline, ParameterRange, RunUpdate, SliderFrame, Snapshot } from './shared/protocol.js';
import { byId, createElement, download, setText } from './views/dom.js';
import { Editor } from './views/editor.js';
import { showEquations } from './views/equations.js';
import { showModelPicker } from './views/model-picker.js';
import { Results } from './views/results.js';
import { clearSliders, showSliders } from './views/sliders.js';
import { revealStatisticControls, setUpStatisticControls, showStatisticControls } from './views/statistic-controls.js';

/** An edited model runs once the user has not typed for this long. */
const TYPING_PAUSE_MS = 350;
/** The full run starts once a prepared model has shown a slider's value for this long. This is a heuristic. */
const SLIDER_REST_MS = 300;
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

const modelMenu = byId<HTMLSelectElement>('model');
const nameInput = byId<HTMLInputElement>('model-name');
const observableMenu = byId<HTMLSelectElement>('observable');
const seedInput = byId<HTMLInputElement>('seed');
const pathInput = byId<HTMLInputElement>('path');
/** The settings that are chosen from menus. Each is also the ID of its menu. */
const menuSettings = Object.keys(CHOICES) as (keyof typeof CHOICES)[];

/**
 * Setups are numbered in the order in which the user makes them. These are the numbers of the one in the controls, the
 * one that the solver last received, and the one whose results are on display. Earlier results of the same model stay
 * on display while a run is starting, or if it fails, but they cannot be downloaded.
 */
const setupNumber = { controls: 0, solver: 0, results: 0 };
/**
 * The state of the current run's preview, which is a quick, coarse run on the CPU before the real one. It is 'outdated'
 * if a slider has moved while it was being computed.
 */
let previewState: 'pending' | 'outdated' | 'shown' = 'shown';
/** The timer that starts a run after a pause in typing, or in the movement of a slider. */
let runTimer: number | undefined;

const workspace = new Workspace(
  new Map(BUNDLED_MODELS),
  new JsonStorage(() => localStorage),
  new JsonStorage(() => sessionStorage),
);
const solver = new SolverClient(onUpdate);
const follower = new SliderFollower({ startWorker: startSolverWorker, onFrame: onSliderFrame, onFailure: startRun });
const results = new Results();
const editor = new Editor(byId('editor'), onEdit);

// Running

/** Shows the state of the run in the header. The style sheets read it from the body's `data-state`. */
function setRunState(state: keyof typeof PLACEHOLDERS, statusText: string): void {
  document.body.dataset.state = state;
  setText('status', statusText);
  setText('run', state === 'running' ? 'Stop' : 'Run');
  results.showPlaceholders(PLACEHOLDERS[state]);
}

/** Returns the index of the path whose steps the user wants to see, if a valid one has been entered. */
function tracedPathIndex(): number | undefined {
  return pathInput.value && pathInput.checkValidity() ? pathInput.valueAsNumber : undefined;
}

function startRun({ skipsPreview = false } = {}): void {
  clearTimeout(runTimer);
  follower.dropMoves();
  previewState = skipsPreview ? 'shown' : 'pending';
  setRunState('running', 'Reading the model');
  byId<HTMLProgressElement>('progress').value = 0;
  setupNumber.solver = setupNumber.controls;
  solver.run(workspace.setup, tracedPathIndex(), skipsPreview);
}

function stopRun(): void {
  clearTimeout(runTimer);
  solver.stop();
  follower.stop();
  previewState = 'shown';
  // Nothing is coming to replace the results of an earlier setup, and they would pass for those of this one.
  if (setupNumber.results !== setupNumber.controls) results.clear();
  setRunState('stopped', 'Stopped');
}

/** Shows the model that the workspace has changed to, with nothing left of the previous one, and runs it. */
function runNewModel(): void {
  follower.stop();
  editor.open(workspace.setup.source);
  results.clear();
  clearSliders();
  showEquations([]);
  showStatisticControls([], workspace.setup);
  revealStatisticControls(workspace.setup);
  for (const id of ['description', 'problem']) setText(id, '');
  setupNumber.controls++;
  showControls();
  startRun();
}

// Showing the setup

/** Makes the controls match the workspace. */
function showControls(): void {
  const { setup } = workspace;
  showModelPicker(workspace.menu());
  for (const key of menuSettings) byId<HTMLSelectElement>(key).value = String(setup[key]);
  seedInput.value = String(setup.seed);
  byId('reset').hidden = !Object.keys(setup.set).length;
  enableDownloads();
}

function enableDownloads(): void {
  const stage = results.snapshot?.stage;
  const isCurrent = (stage === 'partial' || stage === 'final') && setupNumber.results === setupNumber.controls;
  for (const id of ['csv', 'json']) byId<HTMLButtonElement>(id).disabled = !isCurrent;
}

/**
 * Is called after each change by the user. It removes any link from the address, where it would override the change on
 * a reload. If the browser could not store the change, the address holds a link to it instead.
 */
function updateAddress(): void {
  if (workspace.isViewSaved) setFragment('');
  else setFragmentSoon(writeLink(workspace.setup, workspace.observable));
}

// Updates from the solver

function onSnapshot(snapshot: Snapshot): void {
  const { stage, result, totalPaths } = snapshot;
  results.setSnapshot(snapshot);
  setupNumber.results = setupNumber.solver;
  enableDownloads();
  byId<HTMLProgressElement>('progress').value = stage === 'preview' ? 0 : result.paths / totalPaths;
  if (stage === 'final') setRunState('done', `Finished ${formatCount(result.paths)} paths`);
  results.draw(workspace.observable);
}

function onOutline(outline: ModelOutline): void {
  document.body.classList.remove('invalid-model');
  editor.markError(undefined);
  setText('problem', '');
  setText('description', outline.description.slice(0, MAX_LENGTH.description));
  showEquations(outline.equations);
  showSliders(outline.parameters, onSliderMove);
  showStatisticControls(outline.observables, workspace.setup);
}

function onError({ message, place }: RunUpdate & { kind: 'error' }): void {
  document.body.classList.toggle('invalid-model', !!place);
  editor.markError(place && { place, message });
  setText('problem', (place ? `Line ${place.line}: ` : '') + message.slice(0, MAX_LENGTH.error));
  setRunState('failed', results.snapshot ? 'Showing the last good result' : 'No result');
}

/** Is called when a run has produced a snapshot or failed. If a slider has moved since it began, runs again. */
function finishPreview(): void {
  if (previewState === 'outdated') startRun();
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
      results.setTrace(update.trace);
      results.draw(workspace.observable);
      break;
    case 'error':
      onError(update);
      finishPreview();
      break;
  }
}

/** Shows what a prepared model gave for a slider's value. If the slider stays there, the full run follows. */
function onSliderFrame({ outline, snapshot, trace }: SliderFrame, move: SliderMove): void {
  onOutline(outline);
  results.setSnapshot(snapshot);
  results.setTrace(trace);
  setupNumber.results = move.setupNumber;
  enableDownloads();
  results.draw(workspace.observable);
  if (move.setupNumber === setupNumber.controls)
    runTimer = window.setTimeout(() => startRun({ skipsPreview: true }), SLIDER_REST_MS);
}

// Input from the user

/** Is called after the user has changed the text, a parameter or a setting. */
function onSetupChanged(): void {
  setupNumber.controls++;
  showControls();
  updateAddress();
}

function changeSettings(changes: Partial<RunSettings>): void {
  workspace.changeSettings(changes);
  onSetupChanged();
  startRun();
}

function onEdit(source: string, replacesAll: boolean): void {
  workspace.edit(source, replacesAll);
  onSetupChanged();
  follower.stop();
  clearTimeout(runTimer);
  runTimer = window.setTimeout(startRun, TYPING_PAUSE_MS);
}

/** Ends the ordinary run, because a prepared model has taken over the slider. */
function leaveToFollower(): void {
  clearTimeout(runTimer);
  solver.abandonRun();
  previewState = 'shown';
  setRunState('running', 'Following the slider');
  byId<HTMLProgressElement>('progress').value = 0;
}

/**
 * A prepared model follows a slider if one is ready, and otherwise previews do. A slider produces values faster than
 * previews can be computed. Each preview is allowed to finish before the next run starts, because the plots would
 * otherwise never update during a drag.
 */
function onSliderMove(parameter: string, value: number, range?: ParameterRange): void {
  workspace.changeSettings({ set: { ...workspace.setup.set, [parameter]: value } });
  onSetupChanged();
  const move = { setup: workspace.setup, setupNumber: setupNumber.controls, parameter, path: tracedPathIndex() };
  if (range && follower.follow({ ...move, range })) leaveToFollower();
  else if (previewState === 'shown') startRun();
  else previewState = 'outdated';
}

/** Performs an action that puts another model on display. */
function switchModel(action: () => void): void {
  action();
  setText('notice', '');
  updateAddress();
  runNewModel();
}

/** Performs an action that changes only the name under which the text on display is kept, so the run goes on. */
function relabelModel(action: () => void): void {
  action();
  updateAddress();
  showControls();
}

/** Is called when another tab may have changed the stored models. */
function onStorageChanged(): void {
  workspace.refresh();
  showModelPicker(workspace.menu());
}

/** Runs the setup in the address's fragment, if it has a valid one, and otherwise the one in the workspace. */
function openAddress(): void {
  setText('notice', '');
  const fragment = takeFragment();
  try {
    if (fragment) workspace.openLink(fragment);
  } catch (error) {
    if (!(error instanceof LinkError)) throw error;
    setText('notice', `This link could not be opened: ${error.message}.`);
  }
  runNewModel();
}

function onAddressChanged(): void {
  if (!takeFragment()) workspace.restoreView();
  openAddress();
}

/** Puts a link to the current setup in the address bar and on the clipboard. */
async function shareLink(): Promise<void> {
  const fragment = writeLink(workspace.setup, observableMenu.value || workspace.observable);
  if (fragment.length > MAX_LINK_LENGTH)
    return setText('notice', 'This model is too long for a link. Share its text instead.');
  setFragment(fragment);
  try {
    await navigator.clipboard.writeText(location.href);
    setText('share', 'Copied');
    setTimeout(() => setText('share', 'Share link'), COPIED_LABEL_MS);
  } catch {
    setText('notice', 'The link is in the address bar. Copy it from there.');
  }
}

/** Returns the name of a file that belongs to the model on display. */
function fileName(extension: string): string {
  const words = workspace.setup.name.match(/[\p{L}\p{N}-]+/gu) ?? ['model'];
  return `${words.join('_').slice(0, MAX_LENGTH.fileName)}.${extension}`;
}

/** Downloads the result so far. */
async function downloadResult(format: 'csv' | 'json', mimeType: string): Promise<void> {
  if (results.snapshot) download(fileName(format), mimeType, await formatResult(results.snapshot.result, format));
}

/** Returns the label of a value in a menu of settings. A tolerance of 0 stands for "auto". */
function choiceLabel(value: string | number): string {
  if (value === 0) return 'auto';
  return Number.isInteger(value) ? formatCount(Number(value)) : String(value);
}

/** Attaches the handlers of the controls that choose and manage models. */
function setUpModelControls(): void {
  modelMenu.onchange = () => switchModel(() => workspace.choose(modelMenu.value));
  nameInput.onchange = () => relabelModel(() => workspace.rename(nameInput.value));
  // A name that was refused stays in the field only while the user may want to correct it.
  nameInput.onblur = () => showModelPicker(workspace.menu());
  byId('copy-model').onclick = () => relabelModel(() => workspace.saveCopy());
  byId('download-model').onclick = () => download(fileName('yaml'), 'application/yaml', workspace.setup.source);
  // Each of these buttons may hide itself, so it hands the keyboard's focus to the menu.
  const switches = {
    'show-latest': () => workspace.showLatest(),
    'delete-model': () => workspace.delete(),
    'undo-delete': () => workspace.undoDelete(),
  };
  for (const [id, action] of Object.entries(switches))
    byId(id).onclick = () => {
      modelMenu.focus();
      switchModel(action);
    };
}

/** Fills the menus of settings, and attaches the handlers of the controls that belong to a run. */
function setUpRunControls(): void {
  for (const key of menuSettings) {
    const menu = byId<HTMLSelectElement>(key);
    menu.append(...CHOICES[key].map((value) => createElement('option', { value: String(value) }, choiceLabel(value))));
    menu.onchange = () => changeSettings({ [key]: CHOICES[key][menu.selectedIndex] });
  }
  setUpStatisticControls(changeSettings);
  seedInput.onchange = () => {
    if (seedInput.reportValidity()) changeSettings({ seed: seedInput.valueAsNumber });
  };
  pathInput.oninput = () => {
    if (pathInput.checkValidity()) solver.tracePath(tracedPathIndex());
  };
  observableMenu.onchange = () => {
    workspace.chooseObservable(observableMenu.value);
    updateAddress();
    results.draw(workspace.observable);
  };
  byId('reset').onclick = () => changeSettings({ set: {} });
  byId('share').onclick = shareLink;
  byId('run').onclick = () => (document.body.dataset.state === 'running' ? stopRun() : startRun());
  byId('csv').onclick = () => downloadResult('csv', 'text/csv');
  byId('json').onclick = () => downloadResult('json', 'application/json');
}

setUpModelControls();
setUpRunControls();
addEventListener('hashchange', onAddressChanged);
addEventListener('storage', onStorageChanged);
// A page that comes back from the browser's history has missed the storage events of the time in between.
addEventListener('pageshow', onStorageChanged);
addEventListener('beforeunload', (event) => {
  // This makes the browser ask before it closes the tab.
  if (workspace.hasUnsaved) event.preventDefault();
});
openAddress();
