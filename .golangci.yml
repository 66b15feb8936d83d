version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - containedctx
    - copyloopvar
    - errorlint
    - exhaustive
    - gocritic
    - gosec
    - misspell
    - modernize
    - nilerr
    - noctx
    - nolintlint
    - revive
    - testifylint
    - unconvert
    - unparam
    - usetesting
  settings:
    errcheck:
      # A deferred Close of a body or a client has nobody to tell.
      exclude-functions:
        - (io.Closer).Close
        - (*github.com/terrascale-go/terrascale/database.Client).Close
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # Tests hold made-up secrets, seeded randomness and paths of their own.
      - path: _test\.go
        linters: [gosec]
      - path: _test\.go
        linters: [errcheck]
        source: defer .*\.Close\(\)

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/terrascale-go/terrascale]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
