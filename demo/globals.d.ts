/** The name and text of each file in models/, put in by the build. */
declare const BUNDLED_MODELS: readonly (readonly [name: string, text: string])[];

declare module '*.css';
