/** The demo's editor for the model's text. It is a CodeMirror view that highlights YAML and underlines an error. */
import { defaultKeymap, history, historyKeymap } from '@codemirror/commands';
import { yaml } from '@codemirror/lang-yaml';
import { bracketMatching, HighlightStyle, syntaxHighlighting } from '@codemirror/language';
import { setDiagnostics, type Diagnostic } from '@codemirror/lint';
import { EditorState, type Extension } from '@codemirror/state';
import { EditorView, keymap, lineNumbers, type ViewUpdate } from '@codemirror/view';
import { tags } from '@lezer/highlight';
import type { Place } from '../../src/util/errors.js';

const HIGHLIGHTING = HighlightStyle.define([
  { tag: tags.definition(tags.propertyName), color: 'var(--accent)' },
  { tag: tags.comment, color: 'var(--muted)', fontStyle: 'italic' },
  { tag: [tags.separator, tags.brace, tags.squareBracket], color: 'var(--muted)' },
]);

/** Returns whether the user typed, pasted or deleted in place of the whole text. Undoing does not count. */
function replacesAll({ startState, transactions }: ViewUpdate): boolean {
  if (transactions.some((change) => change.isUserEvent('undo'))) return false;
  // The changes may leave out a start or an end that both texts share, so the selection is the better evidence.
  const { from, to } = startState.selection.main;
  return from === 0 && to === startState.doc.length;
}

/** An editor inside `parent`. It calls `onEdit` with the whole text after each change that the user makes. */
export class Editor {
  private readonly view: EditorView;
  private readonly extensions: Extension;

  constructor(parent: HTMLElement, onEdit: (text: string, replacesAll: boolean) => void) {
    this.extensions = [
      lineNumbers(),
      history(),
      bracketMatching(),
      yaml(),
      syntaxHighlighting(HIGHLIGHTING),
      // Tab has no binding, so keyboard users can leave the editor with it.
      keymap.of([...defaultKeymap, ...historyKeymap]),
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ 'aria-label': 'Model text', 'aria-describedby': 'problem' }),
      EditorView.updateListener.of((update) => {
        if (!update.docChanged) return;
        // `onEdit` may update the editor, which CodeMirror does not allow until the current update has ended.
        queueMicrotask(() => {
          onEdit(update.state.doc.toString(), replacesAll(update));
          // An edit that starts a new model adds controls above the editor, which may push the cursor out of view.
          update.view.dispatch({ scrollIntoView: true });
        });
      }),
    ];
    this.view = new EditorView({ parent, extensions: this.extensions });
  }

  /**
   * Shows another model's text, and scrolls to its equations. The history of edits starts afresh, because undoing would
   * otherwise write the previous model's text over this one.
   */
  open(text: string): void {
    this.view.setState(EditorState.create({ doc: text, extensions: this.extensions }));
    // The heights of wrapped lines are known only after they have been drawn.
    requestAnimationFrame(() => this.scrollToEquations());
  }

  /** Underlines an error in the text, or removes the underline if there is no error. */
  markError(error: { place: Place; message: string } | undefined): void {
    const { state } = this.view;
    const diagnostics: Diagnostic[] = [];
    if (error) {
      // The position is clamped, because the text may have changed since the error was found.
      const { place, message } = error;
      const line = state.doc.line(Math.min(Math.max(place.line, 1), state.doc.lines));
      const from = Math.min(line.from + place.column - 1, line.to);
      diagnostics.push({ from, to: Math.min(from + place.length, line.to), severity: 'error', message });
    }
    this.view.dispatch(setDiagnostics(state, diagnostics));
  }

  /** Sets `scrollTop` directly, because CodeMirror's `scrollIntoView` would scroll the whole page too. */
  private scrollToEquations(): void {
    this.view.requestMeasure({
      read: (view) => view.lineBlockAt(Math.max(view.state.doc.toString().search(/^equations:/m), 0)).top,
      write: (top, { scrollDOM }) => {
        scrollDOM.scrollTop = top - scrollDOM.clientHeight / 4;
      },
    });
  }
}
