// Package avahi tests hail daemon --avahi with Debian's unmodified programs, and against Avahi itself.
package avahi
