name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      CHROMIUM: google-chrome
    steps:
      - uses: actions/checkout@v4
      - name: Install what the checks need
        run: |
          rustup toolchain install
          sudo apt-get update
          sudo apt-get install -y --no-install-recommends postgresql python3-venv
          cargo install cargo-deny --version 0.22.2 --locked --debug
      - run: cargo xtask ci
