/** The package's entry point in a browser. Nothing that it imports depends on Node. */
import { createLibrary, type Library } from '../library.js';
import { browserPlatform } from './platform.js';

export * from '../exports.js';
export type { SimulateOptions } from '../../run/settings.js';

const library = createLibrary(browserPlatform());

// These functions are documented in the `Library` interface.
export const simulate: Library['simulate'] = library.simulate;
export const simulatePaths: Library['simulatePaths'] = library.simulatePaths;
export const streamPaths: Library['streamPaths'] = library.streamPaths;
export const sweep: Library['sweep'] = library.sweep;
export const prepare: Library['prepare'] = library.prepare;
export const fit: Library['fit'] = library.fit;
