// The order of src/'s folders, which docs/internals.md explains. Each imports only those before it.
const LAYERS =
  'util symbolic functionals model noise system methods compile statistics backends plan verify estimators run stored report tasks hosts cli'.split(
    ' ',
  );
const within = (folders) => `^src/(${folders.join('|')})/`;

export default {
  forbidden: [
    { name: 'no-circles', severity: 'error', from: {}, to: { circular: true } },
    { name: 'unlisted-folder', severity: 'error', from: { path: '^src/', pathNot: within(LAYERS) }, to: {} },
    ...LAYERS.slice(0, -1).map((folder, i) => ({
      name: `${folder}-imports-one-way`,
      severity: 'error',
      from: { path: within([folder]) },
      to: { path: within(LAYERS.slice(i + 1)) },
    })),
    {
      name: 'node-only-in-its-host',
      severity: 'error',
      from: { path: '^src/', pathNot: '^src/(hosts/node|cli)/' },
      to: { dependencyTypes: ['core'] },
    },
  ],
  options: { includeOnly: '^(src/|node:|[a-z_/]+$)', tsPreCompilationDeps: true, doNotFollow: 'node_modules' },
};
