/** The results on the demo's page. It holds what the solver last sent, and draws or clears all the views of it. */
import type { PathTrace, Snapshot } from '../shared/protocol.js';
import { setPlaceholder } from './chart.js';
import { showConvergence } from './convergence.js';
import { byId, setText } from './dom.js';
import { forgetEnsemble, showEnsemble, showMeanError } from './ensemble.js';
import { clearFurtherPlots, showFurtherPlots } from './further-plots.js';
import { showSteps } from './steps.js';
import { showSummary } from './summary.js';
import { Surface } from './surface.js';

/** Selects every element into which a view writes a figure, a title or a caption. */
const RESULT_TEXTS = '.results :is(h2, b, span, p, #warnings)[id], #resolution';

export class Results {
  private readonly surface = new Surface();
  private readonly observableMenu = byId<HTMLSelectElement>('observable');
  /** The text that each of those elements has in index.html, by ID. */
  private readonly blankTexts = new Map(
    [...document.querySelectorAll(RESULT_TEXTS)].map(({ id, textContent }) => [id, textContent ?? '']),
  );
  private latest: Snapshot | undefined;
  /** The names of the observables in the snapshot, in the model's order. */
  private observables: string[] = [];
  private trace: PathTrace | undefined;

  /** The snapshot on display, which holds a run's results so far. */
  get snapshot(): Snapshot | undefined {
    return this.latest;
  }

  setSnapshot(snapshot: Snapshot): void {
    const names = Object.keys(snapshot.result.observables);
    if (names.join() !== this.observables.join()) {
      this.observables = names;
      this.trace = undefined;
      this.observableMenu.replaceChildren(...names.map((name) => new Option(name, name)));
    }
    this.latest = snapshot;
  }

  setTrace(trace: PathTrace): void {
    this.trace = trace;
  }

  /** Draws every view of an observable. If the model has none of this name, the first one is drawn. */
  draw(observable: string): void {
    const { latest: snapshot, trace } = this;
    if (!snapshot) return;
    const index = Math.max(this.observables.indexOf(observable), 0);
    const name = this.observables[index];
    this.observableMenu.value = name;
    showEnsemble(snapshot, name, index);
    showMeanError(snapshot, name);
    showSummary(snapshot, name);
    showConvergence(snapshot, index);
    const { result } = snapshot;
    const { variance, share } = result.observables[name];
    const isRandom = variance.some(Boolean);
    this.surface.show(snapshot.densities[index], result.times, name, isRandom);
    if (trace) showSteps(trace, name, index);
    if (share && !share.some(Boolean))
      for (const id of ['ensemble', 'surface', 'error']) setPlaceholder(id, `No path meets the condition of ${name}.`);
    showFurtherPlots(snapshot, name, index);
  }

  /** Forgets the snapshot, and removes its figures and captions. `showPlaceholders` then hides its plots. */
  clear(): void {
    this.latest = undefined;
    this.trace = undefined;
    this.observables = [];
    this.observableMenu.replaceChildren();
    forgetEnsemble();
    clearFurtherPlots();
    for (const [id, text] of this.blankTexts) setText(id, text);
    for (const id of ['bar-error', 'bar-bias']) byId(id).style.width = '';
    byId('check').classList.remove('good');
  }

  /** Shows a sentence in place of each plot, if there is no snapshot to draw. */
  showPlaceholders(sentence: string): void {
    if (this.latest) return;
    for (const { id } of document.querySelectorAll('.plot')) setPlaceholder(id, sentence);
  }
}
