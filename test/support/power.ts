// A statistical test's bounds follow its standard error, so fewer paths make it quicker and weaker. `npm test` runs the
// quick sizes. `npm run test:full` runs every test file that imports this module again, at the full sizes.

export const isFullPower = process.env.TEST_SIZE === 'full';

/** Returns `quick` under `npm test`, and `full` under `npm run test:full`. */
export const sized = ({ quick, full }) => (isFullPower ? full : quick);
