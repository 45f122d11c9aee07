// The rules for imports in src/ and demo/, which `npm run lint` checks.

/** The folders of src/, in order. Each may import only those before it. docs/internals.md explains them. */
const LAYERS =
  'util symbolic functionals model noise system methods compile statistics backends convergence plan verify estimators run sets stored report tasks hosts cli'.split(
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
      // A plan is made from probes, so it may use the back ends' interface but none of their implementations.
      name: 'plan-imports-no-concrete-back-end',
      severity: 'error',
      from: { path: within(['plan']) },
      to: { path: '^src/backends/(reference/|wasm/|webgpu/|(cpu|probe|host-services)\\.ts)' },
    },
    { name: 'src-does-not-import-the-demo', severity: 'error', from: { path: '^src/' }, to: { path: '^demo/' } },
    {
      // Circles between folders are not circles between files, so they need a rule of their own.
      name: 'demo-folders-import-only-shared',
      severity: 'error',
      from: { path: '^demo/(page|views|solver|shared)/' },
      to: { path: '^demo/', pathNot: '^demo/($1|shared)/' },
    },
    {
      name: 'the-demo-runs-in-a-browser',
      severity: 'error',
      from: { path: '^demo/' },
      to: { path: '^src/(hosts/node|cli)/' },
    },
    {
      name: 'node-only-in-its-host',
      severity: 'error',
      from: { path: '^(src|demo)/', pathNot: '^src/(hosts/node|cli)/' },
      to: { dependencyTypes: ['core'] },
    },
  ],
  options: { includeOnly: '^(src/|demo/|node:|[a-z_/]+$)', tsPreCompilationDeps: true, doNotFollow: 'node_modules' },
};
