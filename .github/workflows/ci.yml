name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          path: kaldi_adapt
      - uses: actions/checkout@v4 # Kaldi's scripts, for the tests of ours
        with:
          repository: kaldi-asr/kaldi
          path: kaldi
          sparse-checkout: |
            egs/wsj/s5
            egs/swbd/s5c/local
      - run: sudo apt-get update -qq && sudo apt-get install -y -qq sctk shellcheck sox wget
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: kaldi_adapt/.ci/run
        env:
          KALDI_ROOT: ${{ github.workspace }}/kaldi
          PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu # torch without CUDA, for lhotse

  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --prefer-binary -e . pytest
      - run: kaldi-adapt demo
      - run: python -m pytest -q tests/test_portable.py tests/compiled/test_vectors.py tests/storage/test_manifest.py tests/runs/align/test_align.py tests/cli/test_estimate.py
