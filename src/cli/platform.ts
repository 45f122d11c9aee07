import { nodePlatform } from '../node/platform.js';
import { quietly } from '../node/quiet.js';

/** The command line owns its process, so unlike the library it may silence Dawn. */
export const platform = nodePlatform(quietly);
