# `make test` runs everything. The other targets are in mk/, one file a topic.
SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.DEFAULT_GOAL := build

# A QEMU guest keeps one core busy, so the rest of `make test` runs beside it.
ifeq ($(MAKECMDGOALS),test)
MAKEFLAGS += -j2
endif

NEED := scripts/need

.PHONY: build test test-unit clean

build:
	go build -o bin/ ./cmd/...

# Each file of mk/ adds its own targets to this one. The longest start first.
test: lint test-systemd test-kernel test-unit

test-unit:
	@$(NEED) apt gcc libc6-dev
	go test -race -timeout 10m ./...

clean:
	rm -rf bin dist

include $(sort $(wildcard mk/*.mk))
