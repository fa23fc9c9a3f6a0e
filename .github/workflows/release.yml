# Untried: this has never run, and nothing has been built on macOS or Windows. It publishes nothing.
name: Wheels and programs

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - run: rustup toolchain install
      - run: cargo build --release --locked -p runtally-cli --target-dir program
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist --manifest-path crates/runtally-python/Cargo.toml
          manylinux: "2_28"
      - name: Try both
        run: |
          pip install --no-index dist/*.whl
          python -c "import runtally; runtally.init().log({'loss': 1})"
          runtally verify
          program/release/runtally verify
      - uses: actions/upload-artifact@v4
        with:
          name: runtally-${{ matrix.os }}
          path: |
            dist/*.whl
            program/release/runtally
            program/release/runtally.exe
