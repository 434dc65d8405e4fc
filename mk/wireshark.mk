.PHONY: test-wireshark

test: test-wireshark

# The Lua dissector in real tshark, and nfcsec decode, on traces of real daemons.
test-wireshark:
	@$(NEED) apt tshark wireshark-common
	go test -count 1 -timeout 5m -tags interop ./test/wireshark/...
