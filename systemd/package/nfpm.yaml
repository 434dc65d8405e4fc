# Read by `make deb`, which lays out bin/package/root first and sets the variables.
name: nfcsec
version: ${VERSION}
version_schema: none
arch: ${ARCH}
section: net
priority: optional
maintainer: nfcsec <nfcsec@example.com>
license: Apache-2.0
description: |-
  authenticated, encrypted channels with an NFC tap
  A userspace NFC-DEP, LLCP and NFC-SEC stack for door controllers and kiosks:
  the daemon nfcsecd, the command nfcsec and the trusted third party nfcsec-ttp.
depends:
  - systemd | systemd-standalone-sysusers | systemd-sysusers
  - ${DEPENDS_LIBC}
  - ${DEPENDS_LIBNFC}
recommends:
  - udev
suggests:
  - pcscd
contents:
  - {src: bin/package/root/usr, dst: /usr, type: tree}
  - {src: bin/package/root/etc/nfcsec/nfcsecd.toml, dst: /etc/nfcsec/nfcsecd.toml, type: config|noreplace}
  - {src: bin/package/root/etc/nfcsec-ttp/options, dst: /etc/nfcsec-ttp/options, type: config|noreplace}
scripts:
  postinstall: systemd/package/postinst
  preremove: systemd/package/prerm
  postremove: systemd/package/postrm
