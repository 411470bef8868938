package hail_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/hail/hail"
)

func TestTXT(t *testing.T) { // RFC 6763 §6.4; field fault 25
	txt := hail.TXT{"bare", "empty=", "sum=a=b", "=stray", "", "Mode=eco", "mode=boost", "bin=\xff\x00", " bare=1", "BARE=2"}
	for key, want := range map[string]string{
		"bare": `true "" false`, "empty": `true "" true`, "absent": `false "" false`, "": `false "" false`,
		"sum": `true "a=b" true`, "MODE": `true "eco" true`, "bin": `true "\xff\x00" true`,
		" bare": `true "1" true`, //nolint:gocritic // the space is part of the key
	} {
		value, ok := txt.Value(key)
		if got := fmt.Sprintf("%v %q %v", txt.Has(key), value, ok); got != want {
			t.Errorf("%q gives %s, want %s", key, got, want)
		}
	}
	if got, want := slices.Collect(txt.Keys()), []string{"bare", "empty", "sum", "Mode", "bin", " bare"}; !slices.Equal(got, want) {
		t.Errorf("the keys are %q, want %q", got, want)
	}
}
