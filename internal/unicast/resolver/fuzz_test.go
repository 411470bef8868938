package resolver

import (
	"testing"
	"time"

	"github.com/hail/hail/internal/wire"
)

func FuzzResolvConf(f *testing.F) {
	f.Add("nameserver ::1\nsearch a b\noptions ndots:2 timeout:0 attempts:9 use-vc")
	f.Fuzz(func(t *testing.T, text string) {
		s := parseResolvConf(text, func(int, error) {})
		if len(s.Servers) == 0 || len(s.Servers) > maxServers || len(s.Search) > maxSearch || s.Attempts < 1 || s.Timeout < time.Second {
			t.Errorf("%+v", s)
		}
	})
}

func FuzzHosts(f *testing.F) {
	f.Add("::1 a b.c # d\n192.0.2.1 a")
	f.Fuzz(func(t *testing.T, text string) {
		h := parseHosts(text, func(int, error) {})
		for name, addrs := range h.addrs {
			q := Question{Name: name.Name(), Type: wire.AddressRecord(wire.Name{}, 0, addrs[0]).Type, Class: wire.ClassIN}
			if records, _ := h.answer(q); len(records) == 0 || records[0].Check() != nil {
				t.Errorf("%v gives %v", q.Name, records)
			}
		}
	})
}
