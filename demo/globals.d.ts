/** Declares the names that the bundler provides when scripts/demo.js builds the demo. */

/** The name and the text of each file in models/. */
declare const BUNDLED_MODELS: readonly (readonly [name: string, text: string])[];

declare module '*.css';
