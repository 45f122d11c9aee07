/** Tests how the demo keeps the user's models and settings, without a browser. */
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { LinkError, writeLink } from '../../demo/page/link.js';
import { FakeStorage, synchronise, Tab } from './fake-browser.js';

const MINE = 'name: mine\n';
const COLLEAGUES_LINK = 'model=theirs&seed=9&text=their+text';

/** Opens a tab in which the user has pasted a model of their own. */
function tabWithOwnModel(): Tab {
  const tab = new Tab();
  tab.page.edit(MINE, true);
  return tab;
}

describe("the user's model is kept", () => {
  test('after a keystroke in a bundled model', () => {
    const tab = tabWithOwnModel();
    tab.pick('sabr');
    tab.type('a');
    tab.type('b');
    tab.pick('sabr');
    tab.type('c');
    expect(tab.ownModels()).toEqual({
      mine: MINE,
      'sabr (edited)': 'name: sabr\nab',
      'sabr (edited) 2': 'name: sabr\nc',
    });
  });

  test('after a model is picked in a tab that was opened earlier, and each tab reloads to its own', () => {
    const local = new FakeStorage();
    const [earlier, idle, tab] = [new Tab(local), new Tab(local), new Tab(local)];
    tab.page.edit(MINE, true);
    earlier.pick('sabr');
    expect([tab, earlier, idle].map((each) => each.reload().setup.name)).toEqual(['mine', 'sabr', 'cir']);
    expect(earlier.ownModels()).toEqual({ mine: MINE });
  });

  test("after a colleague's link is opened and edited", () => {
    const tab = tabWithOwnModel();
    tab.page.openLink(COLLEAGUES_LINK.replace('theirs', 'mine'));
    expect(tab.ownModels()).toEqual({ mine: MINE });
    tab.type('!');
    expect(tab.ownModels()).toEqual({ mine: MINE, 'mine 2': 'their text!' });
  });

  test('after another model is pasted over it', () => {
    const tab = tabWithOwnModel();
    tab.page.edit('', true);
    tab.page.edit('other', true);
    expect(tab.ownModels()).toEqual({ mine: MINE, untitled: 'other' });
    expect(tab.page.menu().message).toContain('"mine" is unchanged');
  });

  test('after the bundled text that it began as is pasted over it', () => {
    const tab = new Tab();
    tab.type('a');
    tab.page.edit('name: cir\n', true);
    expect(Object.values(tab.ownModels())).toContain('name: cir\na');
  });
});

describe('managing models', () => {
  test('undoing every edit leaves no model behind, unless the user has named it', () => {
    const tab = new Tab();
    tab.type('a');
    tab.page.edit('name: cir\n');
    expect(tab.page.menu().selected).toMatchObject({ name: 'cir', standing: 'bundled' });
    expect(tab.ownModels()).toEqual({});
    tab.type('a');
    tab.page.rename('named');
    tab.page.edit('name: cir\n');
    expect(tab.ownModels()).toEqual({ named: 'name: cir\n' });
  });

  test.each(['mine', ' mine\n', 'sabr', ' '])('renaming a copy to %j is refused', (name) => {
    const tab = tabWithOwnModel();
    tab.page.saveCopy();
    tab.type('a');
    tab.page.rename(name);
    expect(tab.page.menu().message).toMatch(/Another model is called|needs a name/);
    expect(tab.ownModels()).toEqual({ mine: MINE, 'mine (copy)': `${MINE}a` });
  });

  test('deletions are undone in reverse order, even if a name has been taken since', () => {
    const tab = tabWithOwnModel();
    tab.page.delete();
    tab.type('a');
    tab.page.delete();
    expect(tab.ownModels()).toEqual({});
    tab.page.edit(`${MINE}again`, true);
    expect(tab.page.menu().restorableName).toBe('cir (edited)');
    tab.page.undoDelete();
    tab.page.undoDelete();
    expect(tab.ownModels()).toEqual({ 'cir (edited)': 'name: cir\na', mine: `${MINE}again`, 'mine 2': MINE });
  });
});

describe('two tabs on one model', () => {
  test('an edit to an earlier text becomes a new model, and that text cannot delete the later one', () => {
    const first = tabWithOwnModel();
    const second = new Tab(first.local);
    first.type('a');
    second.page.refresh();
    expect(second.page.menu().selected.standing).toBe('outdated');
    second.page.delete();
    second.type('b');
    expect(second.page.menu().message).toContain('Another tab');
    expect(first.ownModels()).toEqual({ mine: `${MINE}a`, 'mine 2': `${MINE}b` });
  });

  test('edits that cross before either tab sees the other both remain', () => {
    const tabs = [tabWithOwnModel(), new Tab()];
    synchronise(tabs);
    tabs[1].pick('mine');
    tabs[0].type('a');
    tabs[1].type('b');
    synchronise(tabs);
    const models = tabs[0].ownModels();
    expect(Object.keys(models)).toEqual(['mine', 'mine 2']);
    expect(Object.values(models).sort()).toEqual([`${MINE}a`, `${MINE}b`]);
    expect(tabs.map((tab) => tab.reload().setup.source)).toEqual([`${MINE}a`, `${MINE}b`]);
  });

  test('a tab follows a new name, and shows a new text on request', () => {
    const first = tabWithOwnModel();
    const second = new Tab(first.local);
    first.page.rename('ours');
    second.type('b');
    expect(first.ownModels()).toEqual({ ours: `${MINE}b` });
    first.page.showLatest();
    expect(first.page.setup.source).toBe(`${MINE}b`);
  });

  test('a model that another tab deleted stays on display, and a reload says that it has gone', () => {
    const first = tabWithOwnModel();
    const second = new Tab(first.local);
    first.page.delete();
    second.page.refresh();
    expect(second.page.menu().selected.standing).toBe('deleted');
    expect(second.page.setup.source).toBe(MINE);
    expect(second.reload().menu().message).toContain('"mine" is no longer');
  });
});

describe('storage that fails', () => {
  test('a change that does not fit is marked, survives a reload, and is saved when there is room', () => {
    const tab = tabWithOwnModel();
    tab.local.condition = 'full';
    tab.type('a');
    tab.type('b');
    expect(new Tab(tab.local).ownModels()).toEqual({ mine: MINE });
    expect(tab.reload().menu()).toMatchObject({ hasUnsaved: true, selected: { name: 'mine', standing: 'unsaved' } });
    tab.local.condition = 'working';
    tab.page.refresh();
    expect(tab.page.hasUnsaved).toBe(false);
    expect(new Tab(tab.local).ownModels()).toEqual({ mine: `${MINE}ab` });
  });

  test('without any storage, models last as long as the page', () => {
    const tab = new Tab();
    tab.local.condition = tab.session.condition = 'forbidden';
    tab.reload().edit(MINE, true);
    tab.pick('sabr');
    tab.type('a');
    tab.pick('mine');
    expect(tab.page).toMatchObject({ setup: { source: MINE }, hasUnsaved: true, isViewSaved: false });
  });

  test.each(['{', 'null', '[1]', '{"id":1}', '{"link":"paths=3","model":{"kind":"bundled","name":"sabr"}}'])(
    'the damaged entry %s is passed over, and no damaged model is removed',
    (text) => {
      const tab = tabWithOwnModel();
      for (const key of ['sdegpu.model.x', 'sdegpu.draft', 'sdegpu.view']) tab.local.entries.set(key, text);
      for (const key of ['sdegpu.unsaved', 'sdegpu.view']) tab.session.entries.set(key, text);
      expect(tab.reload().setup.name).toBe('cir');
      expect(tab.ownModels()).toEqual({ mine: MINE });
      expect(['sdegpu.model.x', 'sdegpu.draft'].map((key) => tab.local.getItem(key))).toEqual([text, text]);
    },
  );
});

describe('reloads and links', () => {
  test.each<[string, (tab: Tab) => void]>([
    ['bundled', (tab) => tab.pick('sabr')],
    ['saved', (tab) => tab.type('a')],
    ['linked', (tab) => tab.page.openLink(COLLEAGUES_LINK)],
  ])('a reload keeps the parameters, settings and observable of a %s model', (standing, showModel) => {
    const tab = new Tab();
    showModel(tab);
    const settings = { paths: 1e4, seed: 0, outputs: 10, method: 'qe', tol: 0.01, set: { 'σ[1]': -1e-7 } };
    tab.page.changeSettings({ ...settings, backend: 'cpu', sampling: 'random' });
    tab.page.chooseObservable('V');
    const { setup } = tab.page;
    expect(tab.reload().setup).toEqual(setup);
    expect(tab.page.observable).toBe('V');
    expect(tab.page.menu().selected.standing).toBe(standing);
    expect(new Tab(tab.local).page.setup).toEqual(standing === 'linked' ? new Tab().page.setup : setup);
  });

  test('going back from a link returns to the earlier view, and an invalid link changes nothing', () => {
    const { page } = tabWithOwnModel();
    page.changeSettings({ set: { a: 2 } });
    const { setup } = page;
    page.openLink(COLLEAGUES_LINK);
    page.restoreView();
    expect(() => page.openLink('model=sabr&seed=x')).toThrow(LinkError);
    expect(page.setup).toEqual(setup);
  });

  test("the user's own link opens their model, and an older one does not take it back", () => {
    const tab = tabWithOwnModel();
    const link = writeLink(tab.page.setup, '');
    tab.reload().openLink(link);
    tab.type('a');
    tab.page.openLink(link);
    expect(tab.page.menu().selected.standing).toBe('linked');
    expect(tab.ownModels()).toEqual({ mine: `${MINE}a` });
  });
});

// released.json holds what the demo's own code wrote for one setup, at the commits 13c7770 (0.1.0) and 0584d22 (0.2.0).
// Release 0.1.0 kept nothing in storage.
describe('what the releases stored', () => {
  const released = JSON.parse(readFileSync(new URL('released.json', import.meta.url), 'utf8'));
  const { source } = released.setup;
  const draft = released.localStorage['sdegpu.draft'];

  function storageWithDraft(text = draft): FakeStorage {
    const local = new FakeStorage();
    local.entries.set('sdegpu.draft', text);
    return local;
  }

  test.each([
    ['0.1.0', 'random'],
    ['0.2.0', 'sobol'],
  ])('a link from release %s opens whole', (release, sampling) => {
    const { page } = new Tab();
    page.openLink(released.links[release]);
    expect(page.setup).toEqual({ ...released.setup, sampling });
    expect(page.observable).toBe(released.observable);
  });

  test.each([true, false])('a draft with isShown %s becomes one named model, which can be deleted', (isShown) => {
    const tab = new Tab(storageWithDraft(draft.replace('"isShown":true', `"isShown":${isShown}`)));
    expect(tab.reload().setup.source).toBe(isShown ? source : 'name: cir\n');
    expect(tab.ownModels()).toEqual({ 'cir (edited)': source });
    tab.pick('cir (edited)');
    tab.page.delete();
    expect(tab.ownModels()).toEqual({});
  });

  test('a draft stays where it is while storage is full, and a later one from an old tab is kept too', () => {
    const local = storageWithDraft();
    local.condition = 'full';
    const tab = new Tab(local);
    expect(tab.reload().setup.source).toBe(source);
    expect(local.getItem('sdegpu.draft')).toBe(draft);
    expect(tab.ownModels()).toEqual({ 'cir (edited)': source });
    local.condition = 'working';
    local.setItem('sdegpu.draft', JSON.stringify({ name: 'cir', source: MINE, isShown: true }));
    tab.page.refresh();
    expect(new Tab(local).ownModels()).toEqual({ 'cir (edited)': source, mine: MINE });
  });

  test('named models and views keep their keys and fields', () => {
    const local = new FakeStorage();
    local.setItem('sdegpu.model.a', '{"id":"b","name":"mine","source":"text"}');
    local.setItem(
      'sdegpu.view',
      '{"model":{"kind":"own","name":"mine","key":"sdegpu.model.a","id":"b"},"link":"seed=3&set.K=2&text="}',
    );
    expect(new Tab(local).page.setup).toMatchObject({ name: 'mine', source: 'text', seed: 3, set: { K: 2 } });
  });
});
