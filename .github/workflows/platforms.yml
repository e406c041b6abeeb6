# The demo and the default suite on each system, and with the lowest and the newest dependencies.
# The slow suite needs Debian's packages and data that is not committed, so .ci/run has it.
name: Platforms

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.versions }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", versions: locked }
          - { os: macos-latest, python: "3.13", versions: locked }
          - { os: macos-15-intel, python: "3.13", versions: locked }
          - os: windows-latest
            python: "3.13"
            versions: locked
            # These tests need a POSIX shell or POSIX signals.
            left_out: >-
              --ignore=tests/clusters/test_job_queue.py --ignore=tests/deploy
              --ignore=tests/test_signals.py
          - { os: ubuntu-latest, python: "3.11", versions: lowest-direct }
          - { os: ubuntu-latest, python: "3.14", versions: highest }
    defaults:
      run:
        shell: bash
    env:
      UV_COMPILE_BYTECODE: "1"
      VERSIONS: ${{ matrix.versions == 'locked' && '--constraints=requirements.lock' || format('--resolution={0}', matrix.versions) }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: astral-sh/setup-uv@v7
        with:
          python-version: ${{ matrix.python }}
          activate-environment: true
      - name: Run the demo from a plain install
        run: |
          uv pip install "$VERSIONS" .
          mortgrid demo
      - name: Run the tests
        env:
          PYTEST_ADDOPTS: ${{ matrix.left_out }}
        run: |
          uv pip install "$VERSIONS" --editable ".[test]"
          unset CI  # so that the tests on real data skip, where they would fail
          pytest -n auto --dist loadfile
