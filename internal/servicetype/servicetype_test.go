package servicetype

import (
	"strings"
	"testing"

	"github.com/hail/hail/internal/discovery"
)

func TestEveryListedTypeIsFound(t *testing.T) {
	for _, want := range kinds {
		parsed, err := discovery.ParseType(want.Type)
		if got, known := Lookup(strings.ToLower(parsed.String())); err != nil || !known || got != want {
			t.Errorf("%s is %+v, %v", want.Type, got, err)
		}
	}
}

func TestUnknownTypesGoByTheirOwnName(t *testing.T) {
	for serviceType, want := range map[string]string{"_frob._tcp": "frob", "_http._udp": "http (UDP)"} {
		if got, known := Lookup(serviceType); known || got != (Kind{serviceType, want, Other, ""}) {
			t.Errorf("%s is %+v", serviceType, got)
		}
	}
}
