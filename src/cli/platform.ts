import { nodePlatform } from '../hosts/node/platform.js';
import { withStderrSilenced } from '../hosts/node/silence-stderr.js';

/** The command line owns its process, so unlike the library it may silence Dawn. */
export const platform = nodePlatform(withStderrSilenced);
