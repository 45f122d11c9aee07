# Lints on Linux, and tests on Linux, macOS and Windows. CONTRIBUTING.md says which of these have been run.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - run: npm ci
      - run: npm run lint
      - run: npm run docs:api

  test:
    strategy:
      fail-fast: false
      matrix:
        # The prebuilt Dawn needs macOS 15 or later.
        os: [ubuntu-latest, macos-15, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      # On Linux and macOS, `npm test` installs what it needs with apt-get or Homebrew.
      - name: Install a Redis server and NumPy
        if: runner.os == 'Windows'
        run: |
          choco install --yes memurai-developer.install
          py -m pip install numpy
      - run: npm ci
      - run: npm test
