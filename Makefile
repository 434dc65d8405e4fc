# `make test` runs everything. The other targets are in mk/, one file a topic.
SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.DEFAULT_GOAL := build
.NOTPARALLEL:

NEED := scripts/need

.PHONY: build test test-unit clean

build:
	go build -o bin/ ./cmd/...

# Each file of mk/ adds its own targets to this one.
test: lint test-unit

test-unit:
	@$(NEED) apt gcc libc6-dev
	go test -race -timeout 10m ./...

clean:
	rm -rf bin dist

include $(sort $(wildcard mk/*.mk))
