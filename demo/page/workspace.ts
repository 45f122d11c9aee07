/**
 * The state of one tab of the demo: the model on display and its settings, and what each of the user's actions does to
 * them and to the stored models. It uses nothing of the browser but the two storage areas that it is given.
 *
 * An edit changes a stored model only if the user was looking at that model's latest text. Any other edit starts a new
 * model, and choosing a model or opening a link changes no model at all.
 */
import type { MenuEntry, ModelMenu } from '../shared/model-menu.js';
import type { Setup } from '../shared/protocol.js';
import type { JsonStorage } from './json-storage.js';
import { defaultSetup, readLink } from './link.js';
import { nameInText, tidyName, UNTITLED } from './model-names.js';
import { ModelStore, type OwnModel } from './model-store.js';
import { loadView, saveView, settingsOf, type ModelReference, type RunSettings, type View } from './saved-view.js';

/** The menu's values for the model from a link, and for a text that another tab has changed or deleted. */
const LINKED_VALUE = '#linked';
const SUPERSEDED_VALUE = '#superseded';

type Model = { kind: 'bundled' | 'linked'; name: string; source: string } | ({ kind: 'own' } & OwnModel);

const asOwnModel = (model: OwnModel): Model => ({ kind: 'own', ...model });

function referenceTo(model: Model): ModelReference {
  const { name, source } = model;
  if (model.kind === 'own') return { kind: 'own', name, key: model.key, id: model.id };
  return model.kind === 'linked' ? { kind: 'linked', name, source } : { kind: 'bundled', name };
}

function menuValue(model: Model): string {
  if (model.kind === 'own') return model.key;
  return model.kind === 'linked' ? LINKED_VALUE : model.name;
}

export class Workspace {
  private readonly store: ModelStore;
  private readonly defaultModel: Model;
  private model: Model;
  private settings: RunSettings;
  private chosenObservable = '';
  /** The model from the latest link. It stays in the menu while others are on display. */
  private linkedModel: Model | undefined;
  /** The model that was on display when an edit started the current one. Undoing every edit returns to it. */
  private original: Model | undefined;
  /** The models that were deleted in this tab, with the latest last. */
  private readonly deleted: OwnModel[] = [];
  private message = '';
  private wasViewSaved = true;

  /** `bundled` maps the names of the bundled models to their texts. */
  constructor(
    private readonly bundled: ReadonlyMap<string, string>,
    private readonly local: JsonStorage,
    private readonly session: JsonStorage,
  ) {
    const setup = defaultSetup(bundled);
    this.store = new ModelStore(local, session, [...bundled.keys()]);
    this.defaultModel = { kind: 'bundled', name: setup.name, source: setup.source };
    this.model = this.defaultModel;
    this.settings = settingsOf(setup);
    const draft = this.store.migrateDraft();
    if (draft && !loadView(session)) {
      this.model = asOwnModel(draft);
      this.remember();
    } else {
      this.restoreView();
    }
  }

  get setup(): Setup {
    return { name: this.model.name, source: this.model.source, ...this.settings };
  }

  /** The observable that the user chose, which the model need not have. */
  get observable(): string {
    return this.chosenObservable;
  }

  /** Whether closing the tab would lose a model or a change to one. */
  get hasUnsaved(): boolean {
    return this.store.hasUnsaved;
  }

  /** Whether the browser stored the latest change to the view, so that a reload will bring it back. */
  get isViewSaved(): boolean {
    return this.wasViewSaved;
  }

  menu(): ModelMenu {
    const entries = this.availableModels().map((model): MenuEntry => {
      const entry = { value: menuValue(model), name: model.name };
      if (model.kind !== 'own') return { ...entry, standing: model.kind };
      return { ...entry, standing: this.store.isSaved(model) ? 'saved' : 'unsaved' };
    });
    const current = this.findCurrent();
    let selected = current && entries.find(({ value }) => value === menuValue(current));
    if (!selected) {
      const standing = this.findLatest(referenceTo(this.model)) ? 'outdated' : 'deleted';
      selected = { value: SUPERSEDED_VALUE, name: this.model.name, standing };
      entries.push(selected);
    }
    const { hasUnsaved, message } = this;
    return { entries, selected, hasUnsaved, restorableName: this.deleted.at(-1)?.name, message };
  }

  // Choosing what to show

  /** Shows what this tab showed after the user's latest change, or in a new tab, what any tab did. */
  restoreView(): void {
    const view = loadView(this.session) ?? loadView(this.local);
    const model = view && this.findLatest(view.model);
    if (view) this.settings = view.settings;
    this.show(model ?? this.defaultModel);
    if (view && model) {
      this.settings = view.settings;
      this.chosenObservable = view.observable;
    } else if (view) {
      this.message = `"${view.model.name}" is no longer in this browser.`;
    }
    // From here on the tab has a view of its own, so a reload does not bring in that of another tab.
    this.rememberInTab();
  }

  /**
   * Shows the setup in a link's fragment, or throws a `LinkError` and changes nothing. The view is not stored before
   * the user changes it. Until then the address holds it, and the browser's Back button returns to the stored one.
   */
  openLink(fragment: string): void {
    const { setup, observable } = readLink(fragment, this.bundled);
    const { name, source } = setup;
    const known = this.availableModels().filter((model) => model.source === source && model.kind !== 'linked');
    this.show(known.find((model) => model.name === name) ?? known[0] ?? { kind: 'linked', name, source });
    this.settings = settingsOf(setup);
    this.chosenObservable = observable;
  }

  /** Shows the model with the given value in the menu. */
  choose(value: string): void {
    const model = this.availableModels().find((candidate) => menuValue(candidate) === value);
    if (!model) return;
    this.show(model);
    this.remember();
  }

  /** Shows the text that another tab has given to the model on display. */
  showLatest(): void {
    const latest = this.findLatest(referenceTo(this.model));
    if (latest) this.choose(menuValue(latest));
  }

  changeSettings(changes: Partial<RunSettings>): void {
    this.settings = { ...this.settings, ...changes };
    this.remember();
  }

  chooseObservable(name: string): void {
    this.chosenObservable = name;
    this.remember();
  }

  // Changing the user's models

  /**
   * Keeps the editor's new text, and resets the parameters to the values in it. `replacesAll` says that the edit took
   * the place of the whole text, as when another model is pasted over this one. That starts a new model too.
   */
  edit(source: string, replacesAll = false): void {
    if (source === this.model.source) return;
    const current = this.findCurrent();
    const isUndone = !replacesAll && this.original?.source === source;
    const original = isUndone ? this.findCurrent(this.original) : undefined;
    if (original) {
      if (current?.kind === 'own') this.store.delete(current);
      this.setModel(original);
    } else if (current?.kind === 'own' && !(replacesAll && current.source.trim())) {
      this.model = asOwnModel(this.store.update(current, { source }));
    } else {
      const previous = this.model;
      this.setModel(asOwnModel(this.store.add(replacesAll ? nameInText(source, UNTITLED) : previous.name, source)));
      this.original = current;
      const remark = current ? `"${previous.name}" is unchanged` : 'Another tab had changed or deleted the original';
      this.message = `Your text is a new model, "${this.model.name}". ${remark}.`;
    }
    this.changeSettings({ set: {} });
  }

  /** Adds the text on display to the user's models, and shows the new model. */
  saveCopy(): void {
    const { name, source } = this.model;
    this.setModel(asOwnModel(this.store.add(this.findCurrent()?.kind === 'linked' ? name : `${name} (copy)`, source)));
    this.message = `This is a new model, "${this.model.name}".`;
    this.remember();
  }

  /** Renames the model on display, unless the name is empty or another model has it. */
  rename(requestedName: string): void {
    const current = this.findCurrent();
    const name = tidyName(requestedName);
    if (current?.kind !== 'own' || name === current.name) return;
    if (!name) {
      this.message = 'A model needs a name.';
    } else if (this.store.takenNames().has(name)) {
      this.message = `Another model is called "${name}". Choose a different name.`;
    } else {
      this.setModel(asOwnModel(this.store.update(current, { name })));
      this.remember();
    }
  }

  /** Deletes the model on display, unless another tab has changed it, and shows the default model. */
  delete(): void {
    const current = this.findCurrent();
    if (current?.kind !== 'own') return;
    this.store.delete(current);
    this.deleted.push(current);
    this.show(this.defaultModel);
    this.message = `Deleted "${current.name}".`;
    this.remember();
  }

  /** Brings back the model that was deleted last in this tab, and shows it. */
  undoDelete(): void {
    const model = this.deleted.pop();
    if (!model) return;
    this.show(asOwnModel(this.store.add(model.name, model.source)));
    this.remember();
  }

  /** Takes account of changes that other tabs have made to storage. The text on display never changes. */
  refresh(): void {
    this.store.saveUnsaved();
    this.model = this.findCurrent() ?? this.model;
  }

  // Finding and remembering

  private availableModels(): Model[] {
    const bundled = [...this.bundled].map(([name, source]): Model => ({ kind: 'bundled', name, source }));
    return [...this.store.list().map(asOwnModel), ...(this.linkedModel ? [this.linkedModel] : []), ...bundled];
  }

  /** Returns the latest version of a model, or undefined if it has been deleted. */
  private findLatest(reference: ModelReference): Model | undefined {
    if (reference.kind === 'linked') return reference;
    if (reference.kind === 'bundled') {
      const source = this.bundled.get(reference.name);
      return source === undefined ? undefined : { ...reference, source };
    }
    const versions = this.store.list().filter(({ id }) => id === reference.id);
    const version = versions.find(({ key }) => key === reference.key) ?? versions.at(0);
    return version && asOwnModel(version);
  }

  /** Returns the latest version of a model if it still has the same text, although perhaps another name. */
  private findCurrent(model = this.model): Model | undefined {
    const latest = this.findLatest(referenceTo(model));
    return latest?.source === model.source ? latest : undefined;
  }

  private setModel(model: Model): void {
    this.model = model;
    if (model.kind === 'linked') this.linkedModel = model;
    this.original = undefined;
    this.message = '';
  }

  /** Changes to an unrelated model, and resets the settings that suit only a particular one. */
  private show(model: Model): void {
    this.setModel(model);
    const { paths, seed, outputs, backend, sampling } = this.settings;
    this.settings = { set: {}, paths, seed, outputs, method: 'auto', tol: 0, backend, sampling };
    this.chosenObservable = '';
  }

  /** Stores the view for this tab and for new ones. New tabs do not get a link's model, which is not the user's. */
  private remember(): void {
    this.rememberInTab();
    if (this.model.kind !== 'linked') saveView(this.local, this.view());
  }

  private rememberInTab(): void {
    this.wasViewSaved = saveView(this.session, this.view());
  }

  private view(): View {
    return { model: referenceTo(this.model), settings: this.settings, observable: this.chosenObservable };
  }
}
