TAPS ?= 100000
SEEDS ?= 1000000

.PHONY: test-soak test-limits soak soak-taps soak-field

test: test-soak test-limits
soak: soak-taps soak-field

# None of these has the race detector, whose own memory would drown the daemon's.
test-soak:
	go test -count 1 -timeout 10m -tags soak -run '^TestTaps$$' ./test/soak -taps 2000

# A daemon under a cap on memory. As root, the callers are several users.
test-limits:
	go test -count 1 -timeout 10m -tags soak -run '^TestLimit' ./test/soak

soak-taps:
	go test -v -count 1 -timeout 4h -tags soak -run '^TestTaps$$' ./test/soak -taps $(TAPS)

# The bad field at length, and a channel to its last sequence number.
soak-field:
	GOGC=400 go test -v -count 1 -timeout 4h -tags soak -run '^Test(BadField|FivePercentLoss|Exhaustion)$$' ./test/sim \
		-seeds $(SEEDS) -taps 16000
