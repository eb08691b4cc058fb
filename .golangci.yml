version: "2"
linters:
  default: standard
  enable:
    - errorlint
    - misspell
    - unconvert
  exclusions:
    generated: strict
    presets:
      - std-error-handling
  settings:
    misspell:
      ignore-rules:
        - cancelled
        - cancelling
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
