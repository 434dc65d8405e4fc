version: "2"

run:
  build-tags: [interop, kernel, libnfc, manual, pkcs11, systemd, soak]
  allow-serial-runners: true

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [example.com/nfcsec]

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, misspell, nolintlint, revive, unconvert, usestdlibvars]
  exclusions:
    presets: [std-error-handling]
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    # Imports point down only: see docs/architecture.md.
    depguard:
      rules:
        drivers-seam:
          list-mode: lax
          files: ["**/drivers/*.go", "!$test"]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]
        drivers:
          list-mode: lax
          files: ["**/drivers/*/*.go", "!$test"]
          allow: [example.com/nfcsec/drivers$]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]
        dep:
          list-mode: lax
          files: ["**/dep/*.go", "!$test"]
          allow: [example.com/nfcsec/drivers$]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]
        llcp:
          list-mode: lax
          files: ["**/llcp/*.go", "!$test"]
          allow: [example.com/nfcsec/drivers$]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]
        sec:
          list-mode: lax
          files: ["**/sec/*.go", "!$test"]
          allow: [example.com/nfcsec/sec/internal]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]
        pki:
          list-mode: lax
          files: ["**/sec/pki/*.go", "!$test"]
          allow: [example.com/nfcsec/sec$, example.com/nfcsec/sec/internal]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]
        ttp:
          list-mode: lax
          files: ["**/sec/ttp/*.go", "!$test"]
          allow: [example.com/nfcsec/sec$, example.com/nfcsec/sec/pki$, example.com/nfcsec/sec/internal]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]
        stack:
          list-mode: lax
          files: ["**/stack/*.go", "!$test"]
          allow: [example.com/nfcsec/drivers$, example.com/nfcsec/dep$, example.com/nfcsec/llcp$, example.com/nfcsec/sec$]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]
        client:
          list-mode: lax
          files: ["**/client/*.go", "!$test"]
          allow: [example.com/nfcsec/internal/api$]
          deny: [{pkg: example.com/nfcsec, desc: imports point down only}]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
