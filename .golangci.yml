version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - misspell
    - unconvert
  settings:
    misspell:
      ignore-rules: [cancelled]
formatters:
  enable: [gofmt]
