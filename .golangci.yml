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
    # Imports point down only: see docs/design/architecture.md.
    depguard:
      rules:
        commands:
          list-mode: lax
          files: ["${config-path}/cmd/**", "!$test"]
          allow: [example.com/nfcsec/cmd/internal, example.com/nfcsec/client, example.com/nfcsec/daemon, example.com/nfcsec/dep, example.com/nfcsec/drivers, example.com/nfcsec/internal, example.com/nfcsec/isodep, example.com/nfcsec/llcp, example.com/nfcsec/sec, example.com/nfcsec/stack]
          deny: &ours [{pkg: example.com/nfcsec, desc: imports point down only}]
        examples:
          list-mode: lax
          files: ["${config-path}/examples/**", "!$test"]
          allow: [example.com/nfcsec/client$]
          deny: *ours
        daemon:
          list-mode: lax
          files: ["${config-path}/daemon/**", "!$test"]
          allow: [example.com/nfcsec/drivers, example.com/nfcsec/internal, example.com/nfcsec/sec, example.com/nfcsec/stack$]
          deny: *ours
        client:
          list-mode: lax
          files: ["${config-path}/client/**", "!$test"]
          allow: [example.com/nfcsec/internal/api$]
          deny: *ours
        stack:
          list-mode: lax
          files: ["${config-path}/stack/*.go", "!$test"]
          allow: [example.com/nfcsec/stack/internal, example.com/nfcsec/drivers$, example.com/nfcsec/sec$]
          deny: *ours
        carrier:
          list-mode: lax
          files: ["${config-path}/stack/internal/**", "!$test"]
          allow: [example.com/nfcsec/stack/internal, example.com/nfcsec/dep$, example.com/nfcsec/llcp$, example.com/nfcsec/isodep$, example.com/nfcsec/drivers$]
          deny: *ours
        internal:
          list-mode: lax
          files: ["${config-path}/internal/**", "!$test"]
          allow: [example.com/nfcsec/internal, example.com/nfcsec/drivers, example.com/nfcsec/sec]
          deny: *ours
        links:
          list-mode: lax
          files: ["${config-path}/dep/**", "${config-path}/llcp/**", "${config-path}/isodep/**", "!$test"]
          allow: [example.com/nfcsec/drivers$]
          deny: *ours
        sec:
          list-mode: lax
          files: ["${config-path}/sec/*.go", "${config-path}/sec/internal/**", "!$test"]
          allow: [example.com/nfcsec/sec/internal]
          deny: *ours
        pki:
          list-mode: lax
          files: ["${config-path}/sec/pki/**", "!$test"]
          allow: [example.com/nfcsec/sec$, example.com/nfcsec/sec/internal]
          deny: *ours
        ttp:
          list-mode: lax
          files: ["${config-path}/sec/ttp/**", "!$test"]
          allow: [example.com/nfcsec/sec$, example.com/nfcsec/sec/pki$, example.com/nfcsec/sec/internal]
          deny: *ours
        seams:
          list-mode: lax
          files: ["${config-path}/drivers/*.go", "!$test"]
          deny: *ours
        chips:
          list-mode: lax
          files: ["${config-path}/drivers/pn532/**", "${config-path}/drivers/libnfc/**", "!$test"]
          allow: [example.com/nfcsec/drivers$, example.com/nfcsec/drivers/internal]
          deny: *ours
        drivers:
          list-mode: lax
          files: ["${config-path}/drivers/internal/**", "${config-path}/drivers/kernel/**", "${config-path}/drivers/pcsc/**", "${config-path}/drivers/udp/**", "!$test"]
          allow: [example.com/nfcsec/drivers$, example.com/nfcsec/drivers/internal/mark$]
          deny: *ours

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
