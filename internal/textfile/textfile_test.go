package textfile_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/hail/hail/internal/textfile"
)

func TestEveryWayOfSavingReadsAlike(t *testing.T) {
	const clean = "name = \"Café 🖨\"\n\nport = 631\n"
	encodings := []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM}
	encodings = append(append(encodings, unicode.All...), utf32.All...)
	for _, e := range encodings {
		for _, lineEnd := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			saved, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(clean, "\n", lineEnd)))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := textfile.Decode("f", saved); got != clean || err != nil {
				t.Errorf("%v with %q: got %q, %v", e, lineEnd, got, err)
			}
		}
	}
	if got, _ := textfile.Decode("f", []byte("\ufeffa\n\ufeffb\n\x1a")); got != "a\nb\n" {
		t.Errorf("two joined files read as %q", got)
	}
}

func TestFaultsNameTheirLine(t *testing.T) {
	for _, c := range []struct {
		saved string
		want  error
	}{
		{"a\r\nCaf\xe9\n", textfile.ErrNotUTF8},
		{"a long first line\nb\x00\n\x00", textfile.ErrBinary},
		{"\xff\xfea\x00\n\x00b", textfile.ErrDamaged},
		{"\xff\xfea\x00\n\x00\x00\xd8b\x00", textfile.ErrDamaged},
	} {
		_, err := textfile.Decode("f", []byte(c.saved))
		if !errors.Is(err, c.want) || !strings.HasPrefix(err.Error(), "f:2: ") {
			t.Errorf("%q: got %v, want f:2: %v", c.saved, err, c.want)
		}
	}
}

func TestReadLooseKeepsStrayBytesAndObeysItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("; Caf\xe9\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := textfile.ReadLoose(path, 8); got != "; Caf\xe9\n" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := textfile.ReadLoose(path, 7); err == nil || !strings.Contains(err.Error(), "limit of 7") {
		t.Errorf("past the limit: %v", err)
	}
	if _, err := textfile.Read(path); !errors.Is(err, textfile.ErrNotUTF8) {
		t.Errorf("Read: %v", err)
	}
}

func TestAnEndlessFileThatIsNoTextIsRefusedAtOnce(t *testing.T) {
	if _, err := os.Stat("/dev/zero"); err != nil {
		t.Skip(err)
	}
	if _, err := textfile.Read("/dev/zero"); !errors.Is(err, textfile.ErrBinary) {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Fuzz(func(t *testing.T, saved []byte) {
		text, err := textfile.Decode("f", saved)
		if err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00")) {
			t.Errorf("%q read as %q", saved, text)
		}
	})
}
