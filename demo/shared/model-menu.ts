/** What page/workspace.ts tells views/model-picker.ts about the models among which the user can choose. */

/**
 * The standing of the model on display.
 *
 * - 'bundled' and 'linked' models come with the demo and from a link. The first edit makes a model of the user's own.
 * - 'saved' and 'unsaved' models are the user's own. An unsaved one is kept only by this tab.
 * - 'outdated' and 'deleted' ones were the user's own, until another tab changed or deleted them.
 */
export type ModelStanding = 'bundled' | 'linked' | 'saved' | 'unsaved' | 'outdated' | 'deleted';

export interface MenuEntry {
  /** Identifies the entry when the user chooses it. */
  value: string;
  name: string;
  standing: ModelStanding;
}

export interface ModelMenu {
  entries: MenuEntry[];
  /** The entry of the model on display. */
  selected: MenuEntry;
  /** Whether any model is unsaved, be it on display or not. */
  hasUnsaved: boolean;
  /** The name of the model that was deleted last in this tab, if it can still be restored. */
  restorableName: string | undefined;
  /** A sentence about what the user's latest action did to their models, or an empty string. */
  message: string;
}
