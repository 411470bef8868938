package tomlfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/tomlfile"
)

type config struct {
	Name string `toml:"name"`
	TCP  struct {
		Port uint16            `toml:"port"`
		Idle tomlfile.Duration `toml:"idle"`
	} `toml:"tcp"`
}

func TestReadKeepsDefaultsAndTakesAWindowsFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "hail.toml")
	if err := os.WriteFile(path, []byte("\ufeff[TCP]\r\n  Idle = \"1m 30S\""), 0o600); err != nil {
		t.Fatal(err)
	}
	got := config{Name: "default"}
	if err := tomlfile.Read(path, &got); err != nil || got.Name != "default" || got.TCP.Idle.Duration != 90*time.Second {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestALookalikeOfSyntaxIsNamed(t *testing.T) {
	for text, want := range map[string]string{"name =\u00a0'a'": "U+00A0", "name = “a”": "U+201C"} {
		if err := tomlfile.Decode("f", text, new(config)); err == nil || !strings.Contains(err.Error(), "the line has "+want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestAValueOfTheWrongKindNamesNoGoType(t *testing.T) {
	type settings struct {
		config
		On    *bool    `toml:"on"`
		Count int      `toml:"count"`
		Hosts []string `toml:"hosts"`
		Rules []config `toml:"rule"`
	}
	for text, want := range map[string]string{
		"name = 1":                     "text",
		"name = ['a']":                 "text",
		"[name]":                       "text",
		"hosts = [1]":                  "text",
		"hosts = 'a'":                  "a list",
		"rule = 1":                     "a list",
		"on = 'yes'":                   "true or false",
		"count = 1.5":                  "a whole number",
		"tcp = 80":                     "a table",
		"tcp = ['a']":                  "a table",
		"[[tcp]]":                      "a table",
		"tcp.port = -1":                "a whole number from 0 to 65535",
		"tcp.port = 70000":             "a whole number from 0 to 65535",
		"rule = [{tcp.idle = ['1s']}]": "one value",
	} {
		if err := tomlfile.Decode("f", text, new(settings)); err == nil || !strings.HasPrefix(err.Error(), "f:1: "+want+" is needed here") {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestFaultsGiveFileLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"nmae = 'a'\n[tcp]\nprot = 1":  "f:1: unknown key \"nmae\"\nf:3: unknown key \"tcp.prot\"",
		"[tcp]\n\nidle = 'soon'":       `f:3: "soon" is not a length of time`,
		"[tcp]\n\nidle = 30\nport = 1": `f:3: "30" is not a length of time`,
		"[tcp]\nidle = '-1s'":          `f:2: "-1s" is not a length of time`,
		"[tcp]\nport = 70000":          "f:2: ",
		"[tcp]\nport = 'http'":         "f:2: a whole number from 0 to 65535 is needed here, with no quotes",
		"name = 'a'\nname = 'b'":       "f:2: ",
		"\nname = 'a":                  "f:2: ",
	} {
		if err := tomlfile.Decode("f", text, new(config)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}
