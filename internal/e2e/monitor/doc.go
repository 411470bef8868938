// Package monitor tests hail monitor on real links, beside other responders and against tshark.
package monitor
