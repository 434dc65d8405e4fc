# The package, and installing from a clone. systemd/package/files says what goes where.
NFPM := github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0

PREFIX ?= /usr/local
DESTDIR ?=
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX:/=)),/etc,$(PREFIX)/etc)
VERSION := $(shell systemd/package/version)
# With TAGS empty the programs need no C library. That is the default where GOARCH names
# another machine and CC names no compiler for it.
FOREIGN = $(and $(GOARCH),$(filter default,$(origin CC)),$(filter-out $(shell go env GOHOSTARCH),$(GOARCH)))
TAGS = $(if $(FOREIGN),,libnfc,pkcs11)

PROGRAMS := nfcsec nfcsecd nfcsec-ttp
PACKAGE_BUILD := bin/package
RELEASE_FLAGS = -trimpath -buildvcs=false -ldflags '-s -w -X example.com/nfcsec/internal/version.release=$(VERSION)'
WITH_LIBNFC = $(findstring libnfc,$(TAGS))

.PHONY: release deb install uninstall test-package test-cross

test: test-package test-cross

release:
	$(if $(TAGS),@$(NEED) apt gcc libc6-dev $(if $(WITH_LIBNFC),pkg-config libnfc-dev))
	CGO_ENABLED=$(if $(TAGS),1,0) go build $(RELEASE_FLAGS) -tags '$(TAGS)' -o $(PACKAGE_BUILD)/bin/ $(PROGRAMS:%=./cmd/%)
	env -u GOARCH -u CC go build $(RELEASE_FLAGS) -tags manual -o $(PACKAGE_BUILD)/manual/ $(PROGRAMS:%=./cmd/%)
	for program in $(PROGRAMS); do $(PACKAGE_BUILD)/manual/$$program $(PACKAGE_BUILD)/manual; done

install: release
install uninstall:
	BUILD=$(PACKAGE_BUILD) DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' SYSCONFDIR='$(SYSCONFDIR)' systemd/package/files $@

# Before make 4.4, $(shell) does not see a GOARCH from the command line.
DEB_ARCH = $(patsubst arm,armhf,$(patsubst 386,i386,$(or $(GOARCH),$(shell go env GOARCH))))
DEB = dist/nfcsec_$(VERSION)_$(DEB_ARCH).deb

deb: release
	rm -rf $(PACKAGE_BUILD)/root dist/nfcsec_*_$(DEB_ARCH).deb
	mkdir -p dist
	BUILD=$(PACKAGE_BUILD) DESTDIR=$(PACKAGE_BUILD)/root PREFIX=/usr SYSCONFDIR=/etc systemd/package/files install
	nfpm=$$(env -u GOARCH -u CC $(NEED) go $(NFPM)); \
		VERSION='$(VERSION)' ARCH=$(DEB_ARCH) SOURCE_DATE_EPOCH=$$(git log -1 --format=%ct 2>/dev/null || date +%s) \
		DEPENDS_LIBC="$(if $(TAGS),libc6 (>= $$(getconf GNU_LIBC_VERSION | cut -d' ' -f2)))" \
		DEPENDS_LIBNFC='$(if $(WITH_LIBNFC),libnfc6 (>= 1.8.0))' \
		"$$nfpm" package --config systemd/package/nfpm.yaml --target $(DEB)

test-package: deb
	@$(NEED) apt systemd man-db bash-completion
	NFCSEC_DEB=$(abspath $(DEB)) go test -count 1 -timeout 15m -tags systemd ./test/package

# The build without cgo, for the boards that doors run on.
test-cross:
	CGO_ENABLED=0 GOARCH=arm64 go build $(RELEASE_FLAGS) -o bin/linux-arm64/ $(PROGRAMS:%=./cmd/%)
	CGO_ENABLED=0 GOARCH=arm GOARM=7 go build $(RELEASE_FLAGS) -o bin/linux-armv7/ $(PROGRAMS:%=./cmd/%)
	env -u MAKEFLAGS -u CC make -n deb GOARCH=arm | grep -cE 'CGO_ENABLED=0 |ARCH=armhf ' | grep -x 2 >/dev/null
