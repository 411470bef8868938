package doctor

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/hail/hail/internal/discovery"
)

func TestWhatANameCanMean(t *testing.T) {
	for args, want := range map[string]string{
		"ipp":                         `_ipp._tcp ipp.local. "ipp"`,
		"_ipp":                        `_ipp._tcp . ""`,
		"_IPP._TCP.local.":            `_IPP._tcp . ""`,
		"osc.udp":                     `_osc._udp . ""`,
		"_color._sub._ipp._tcp":       `_ipp._tcp . ""`,
		"Printer.LOCAL.":              `<nil> Printer.LOCAL. ""`,
		"nas.example.com":             `<nil> nas.example.com. "nas.example.com"`,
		"Lab 2.1":                     `<nil> . "Lab 2.1"`,
		"Lab 2.1|ipp":                 `_ipp._tcp . "Lab 2.1"`,
		"Lab 2.1._ipp._tcp.local":     `_ipp._tcp . "Lab 2.1"`,
		`Lab\0322\.1._ipp._tcp.local`: `_ipp._tcp . "Lab 2.1"`,
		"Take:2":                      `<nil> Take:2.local. "Take:2"`,
		"http://x|ipp":                `_ipp._tcp . "http://x"`,
		"hex:ff|ipp":                  `_ipp._tcp . "\xff"`,
	} {
		s, err := ParseSubject(strings.Split(args, "|")...)
		if err != nil || fmt.Sprintf("%v %v %q", s.serviceType, s.host, s.instance) != want {
			t.Errorf("%s is read as %+v, %v", args, s, err)
		}
	}
	for _, args := range []string{"", "192.0.2.1", "fe80::1%eth0", "_a._b", "x|_a._b", "|ipp", "._ipp._tcp", strings.Repeat("x ", 40), strings.Repeat("x", 64) + "|ipp"} {
		if s, err := ParseSubject(strings.Split(args, "|")...); !errors.Is(err, discovery.ErrInvalid) {
			t.Errorf("%q is read as %+v, %v", args, s, err)
		}
	}
}

func TestAPastedAddressIsNotTakenForAName(t *testing.T) {
	for text, want := range map[string]string{
		"printer.local:631":                    `hail doctor "printer.local"`,
		"IPP://printer.local:631/ipp/print":    `hail doctor "printer.local"`,
		"smb://me@nas/":                        `hail doctor "nas"`,
		"dnssd://Lab%202._ipp._tcp.local/?u=1": `hail doctor "Lab 2._ipp._tcp.local"`,
		"192.0.2.1:80":                         "hail lookup 192.0.2.1'",
		"http://[2001:db8::1]:80/":             "hail lookup 2001:db8::1'",
	} {
		if _, err := ParseSubject(text); !errors.Is(err, discovery.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", text, err)
		}
	}
}
