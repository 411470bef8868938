package bus

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for text, want := range map[string]Address{
		"unix:path=/run/bus":                             {"/run/bus"},
		"unix:guid=00,path=/my%20bus":                    {"/my bus"},
		"tcp:host=x,path=/no;unix:abstract=a;unix:path=": {"@a"},
		"/run/bus": nil,
	} {
		if got, err := ParseAddress(text); !slices.Equal(got, want) || (err != nil) != (want == nil) {
			t.Errorf("%s: got %q, %v", text, got, err)
		}
	}
}

type (
	Inner  struct{ Index int32 }
	flags  uint32
	sample struct {
		Inner
		Flags flags
		Lists [][]byte
	}
)

var target = Target{"/a", "b.c", "D"}

func TestAnOversizedCallCanBeRefusedAndTheNextRead(t *testing.T) {
	small := sample{Inner{-1}, 7, [][]byte{{0, 1}}}
	stream, _ := Append(nil, Call("a.b", target, Pack(sample{Lists: [][]byte{make([]byte, MaxBody)}})...), 1)
	stream, _ = Append(stream, Call("a.b", target, Pack(small)...), 2)
	r := NewReader(bytes.NewReader(stream))
	if m, err := r.Read(); !errors.Is(err, ErrTooLarge) || m.Serial() != 1 || TargetOf(m) != target {
		t.Fatalf("got %v, %v", m, err)
	}
	m, err := r.Read()
	if err != nil {
		t.Fatal(err)
	}
	if got, ok := Unpack[sample](m); !ok || !reflect.DeepEqual(got, small) || m.Serial() != 2 {
		t.Errorf("got %v", m)
	}
	if _, ok := Unpack[Inner](m); ok {
		t.Error("it was unpacked as other types")
	}
}

func TestARefusedLoginSaysSo(t *testing.T) {
	_, err := Login(struct {
		io.Reader
		io.Writer
	}{strings.NewReader("REJECTED EXTERNAL\r\n"), io.Discard})
	if err == nil || !strings.Contains(err.Error(), "REJECTED") {
		t.Errorf("got %v", err)
	}
}
