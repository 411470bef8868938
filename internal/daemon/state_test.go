package daemon

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

var nas = wire.MustParseName("NAS.local")

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestStateFormatOneOpensAndIsWrittenBack(t *testing.T) {
	sample, dir := read(t, "testdata/names-v1.json"), t.TempDir()
	path := write(t, filepath.Join(dir, stateFileName), sample)
	var log simtest.Log
	s := openState(dir, log.Logger())
	for wanted, won := range map[string]string{"NAS.local": "nas-2", `Lab 2\.1._ipp._tcp.local`: "Lab 2.1 (2)", `caf\233._ipp._tcp.local`: "caf\xe9 (7)", "other.local": ""} {
		if got := s.Recall(wire.MustParseName(wanted)); got != won {
			t.Errorf("%s recalls %q, want %q", wanted, got, won)
		}
	}
	if again := s.Recall(nas); again != "" {
		t.Errorf("%q was offered twice", again)
	}
	s.Remember(nas, "NAS")
	s.Remember(nas, "nas-2")
	write(t, path, "")
	s.Remember(nas, "nas-3")
	s.Remember(nas, "nas-2")
	s.Close()
	if entries, _ := os.ReadDir(dir); read(t, path) != sample || len(entries) != 1 || log.String() != "" {
		t.Errorf("wrote %s among %v, and logged %s", read(t, path), entries, &log)
	}
}

func TestDamagedStateIsSetAside(t *testing.T) {
	for _, content := range []string{"", "\x00\x00", `{"version": 1, "names": {"a.local.`, `{"names": {}}`, `{"version": 1, "names": {"nas.local.": "a.b"}}`, `[]`} {
		var log simtest.Log
		dir := t.TempDir()
		path := write(t, filepath.Join(dir, stateFileName), content)
		s := openState(dir, log.Logger())
		s.Remember(nas, "nas-5")
		s.Close()
		next := openState(dir, log.Logger())
		next.Close()
		if log.Count("ERROR", "damaged") != 1 || read(t, path+".damaged") != content || next.Recall(nas) != "nas-5" {
			t.Errorf("%q: the log is %s", content, &log)
		}
	}
}

func TestNewerStateIsLeftAlone(t *testing.T) {
	const content = `{"version": 2, "names": [1]}`
	var log simtest.Log
	dir := t.TempDir()
	path := write(t, filepath.Join(dir, stateFileName), content)
	s := openState(dir, log.Logger())
	s.Remember(nas, "nas-5")
	if s.Close(); log.Count("ERROR", "newer hail, in format 2") != 1 || read(t, path) != content {
		t.Errorf("the log is %s", &log)
	}
}

func TestUnwritableStateIsReported(t *testing.T) {
	var log simtest.Log
	dir := filepath.Join(t.TempDir(), "state")
	s := openState(dir, log.Logger())
	if err := os.Remove(dir); err != nil {
		t.Fatal(err)
	}
	write(t, dir, "a file, so that even root cannot write below it")
	s.Remember(nas, "nas-5")
	s.Close()
	openState(dir, log.Logger()).Close()
	if log.Count("ERROR", "will not be kept") != 2 {
		t.Errorf("the log is %s", &log)
	}
}
