package wire_test

import (
	"testing"

	"github.com/hail/hail/internal/wire"
)

func TestSOARoundTrip(t *testing.T) {
	want := wire.SOA{Primary: wire.MustParseName("ns.test"), Serial: 1<<32 - 1, Refresh: 2, Retry: 3, Expire: 4, Minimum: 5}
	record := wire.Record{Type: wire.TypeSOA, Data: want.Data()}
	if got, ok := record.SOA(); !ok || got != want {
		t.Errorf("got %+v, %v", got, ok)
	}
	for record.Data != "" {
		record.Data = record.Data[:len(record.Data)-1]
		if _, ok := record.SOA(); ok {
			t.Errorf("%d bytes pass for an SOA", len(record.Data))
		}
	}
}

func TestSerialsWrapAround(t *testing.T) {
	const last wire.Serial = 1<<32 - 1
	if !wire.Serial(0).After(last) || last.After(0) || last.After(last) || wire.Serial(1<<31).After(0) {
		t.Error("the order of RFC 1982 §3.2 is broken")
	}
}
