package discovery_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// FuzzNamesAndTXT gives one text to each reader of names and of TXT strings.
func FuzzNamesAndTXT(f *testing.F) {
	for _, seed := range []string{
		"http", "_ipp._tcp.local.,_color", "_printer._sub._http._tcp.example.org", `Lab\0322\.1._ipp._tcp.local`,
		"Cafe\u0301.local", "\ufeffprinter", `\256`, "\x08rp=queue\x00\x02k=\x01k", "path=/ note= secure", strings.Repeat("a.", 127),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkNameText(t, text)
		checkTypeText(t, text)
		checkHostText(t, text)
		checkInstanceText(t, text)
		checkTXTText(t, text)
	})
}

func checkNameText(t *testing.T, text string) {
	name, err := wire.ParseName(text)
	if err != nil {
		return
	}
	if again, err := wire.ParseName(name.String()); err != nil || again != name {
		t.Fatalf("%q is written %q, which reads as %q, %v", text, name, again, err)
	}
	if again, rest, err := wire.CutName(wire.NameData(name)); err != nil || again != name || rest != "" {
		t.Fatalf("the wire form of %q reads as %q, %v", name, again, err)
	}
	if lower := name.Key().Name(); !lower.Equal(name) || lower.Key() != name.Key() || !name.Within(lower.Parent()) {
		t.Fatalf("%q and its key %q disagree", name, lower)
	}
}

func checkTypeText(t *testing.T, text string) {
	parsed, err := discovery.ParseType(text)
	if err != nil {
		wantInvalidArgument(t, err)
		return
	}
	names, err := parsed.BrowseNames()
	if err != nil {
		t.Fatalf("type %q cannot be browsed: %v", text, err)
	}
	again, err := discovery.ParseType(names[0].String())
	if err != nil && strings.Contains(names[0].String(), ",") {
		return // a comma in a label needs an escape that names do not
	}
	if err != nil || !again.Service.Equal(parsed.Service) {
		t.Fatalf("type %q is browsed as %q, which reads as %v, %v", text, names[0], again, err)
	}
}

func checkHostText(t *testing.T, text string) {
	label, err := discovery.ParseHostLabel(text)
	if err != nil {
		wantInvalidArgument(t, err)
		return
	}
	if _, err := discovery.LocalDomain.Prepend(label); err != nil || !utf8.ValidString(label) {
		t.Fatalf("host %q gives the label %q, %v", text, label, err)
	}
}

func checkInstanceText(t *testing.T, text string) {
	cut := discovery.Truncate(text, wire.MaxLabel)
	if len(cut) > wire.MaxLabel || !strings.HasPrefix(text, cut) || utf8.ValidString(text) && !utf8.ValidString(cut) {
		t.Fatalf("%q is cut to %q", text, cut)
	}
	if err := discovery.CheckInstance(text); err != nil {
		wantInvalidArgument(t, err)
		return
	}
	label := discovery.Normalise(text)
	if _, err := wire.NewName(label); err != nil || discovery.Normalise(label) != label {
		t.Fatalf("instance %q is published as %q, %v", text, label, err)
	}
}

func checkTXTText(t *testing.T, text string) {
	if texts, ok := wire.Data(text).Strings(); ok && text != "" {
		if again, err := wire.StringsData(texts...); err != nil || string(again) != text {
			t.Fatalf("TXT data %q is written again as %q, %v", text, again, err)
		}
	} else if got := discovery.TXTStrings(wire.Data(text)); len(got) > 0 {
		t.Fatalf("broken TXT data %q has the strings %q", text, got)
	}
	typed := strings.Fields(text)
	data, err := discovery.TXTData(typed)
	if err != nil {
		wantInvalidArgument(t, err)
	} else if got := discovery.TXTStrings(data); !slices.Equal(got, typed) {
		t.Fatalf("TXT strings %q come back as %q", typed, got)
	}
}

func wantInvalidArgument(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, discovery.ErrInvalid) || strings.ContainsFunc(err.Error(), func(r rune) bool { return r < ' ' }) {
		t.Fatalf("%q should be ErrInvalid, in one line of text", err)
	}
}
