# make fuzz [FUZZ=regexp] [FUZZTIME=30s]. The fuzzers' seeds run with the unit tests.
FUZZ ?= .
FUZZTIME ?= 3m

.PHONY: fuzz

fuzz:
	scripts/fuzz '$(value FUZZ)' '$(FUZZTIME)'
