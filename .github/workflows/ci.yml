name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          # The newest and the oldest supported versions. The last becomes `python3`.
          python-version: |
            3.14
            3.11
          cache: pip
      - uses: actions/setup-java@v5
        with:
          distribution: temurin
          java-version: "17"
      # The runner's image has PostgreSQL's programs, and .ci/run starts its own server.
      - run: bash .ci/run
