# Builds and tests on real Windows and macOS. It has never been run.
name: systems

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      # Fixtures and models are compared byte for byte.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - run: rustup default stable
      - name: Test the libraries, the timer among them, and the shaper
        run: cargo test --locked --no-fail-fast --lib --test shaping
      - name: Test under real tor
        if: runner.os == 'macOS'
        run: |
          source scripts/tools.sh
          need_tor
          cargo test --locked --no-fail-fast --test install --test tor -- --skip packages::
      - name: Build the archive
        run: scripts/release-archive
      - name: Run the released program
        run: target/release/atamaraw demo
      - uses: actions/upload-artifact@v4
        with:
          name: atamaraw-${{ runner.os }}
          path: target/dist/*
