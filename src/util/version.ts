/** Makes the version of the package available to the rest of the code. */
import manifest from '../../package.json' with { type: 'json' };

/** The version of sdegpu, as given in its `package.json`. */
export const VERSION: string = manifest.version;
