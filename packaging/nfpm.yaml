# packaging/build sets the variables, and fills $TREE with what goes under /usr.
name: hail
version: ${VERSION}
version_schema: none
arch: ${ARCH}
platform: linux
section: net
priority: optional
maintainer: Hail maintainers <maintainers@users.noreply.hail.example>
license: Apache-2.0
description: |
  service discovery and DNS, in place of Avahi and mDNSResponder
  One daemon publishes and finds hosts and services with Multicast DNS and
  DNS-SD. It serves the clients of both Avahi and Apple's libdns_sd.

# It does not conflict with avahi-daemon, so that removing hail brings Avahi back.
provides:
  - avahi-daemon (= 0.8)
depends:
  - init-system-helpers
  - systemd | systemd-sysusers
recommends:
  - default-dbus-system-bus | dbus-system-bus
suggests:
  - avahi-utils
  - libnss-mdns

contents:
  - src: ${TREE}
    dst: /usr
    type: tree
    expand: true
  - src: packaging/hail.toml
    dst: /etc/hail/hail.toml
    type: config|noreplace
    file_info:
      mode: 0644
  # Other packages put their services here.
  - dst: /etc/avahi/services
    type: dir

scripts:
  postinstall: packaging/debian/postinst
  preremove: packaging/debian/prerm
  postremove: packaging/debian/postrm
