package daemon

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/hail/hail/internal/door/ipcserver"
)

// manualsExample is the configuration that the manual shows.
func manualsExample(t *testing.T) string {
	_, rest, _ := strings.Cut(read(t, "../../docs/daemon.md"), "```toml\n")
	example, _, _ := strings.Cut(rest, "```")
	return example
}

func parse(t *testing.T, text string) (*config, error) {
	return readConfig(write(t, filepath.Join(t.TempDir(), "hail.toml"), text))
}

func TestTheManualsExample(t *testing.T) {
	cfg, err := parse(t, manualsExample(t))
	if err != nil {
		t.Fatal(err)
	}
	s := cfg.settings()
	if s.Hostname != "nas" || len(s.Aliases) != 2 || s.HostInfo != "\x05ARM64\x05Linux" || s.Limits.CacheBytes != 64<<20 ||
		!s.Filter.Names("wg0") || s.Filter.AllowsInterface("docker0") || s.Filter.ExcludeNetworks[0].String() != "10.8.0.0/16" ||
		cfg.clientLimits() != (ipcserver.Limits{OperationsPerUser: 10_000}) || len(cfg.services) != 2 || cfg.services[1].TXT != "\x0cpath=/photos" {
		t.Errorf("read as %+v with %+v", s, cfg)
	}
}

func TestConfigurationAsWindowsSavesIt(t *testing.T) {
	clean := manualsExample(t)
	want, _ := parse(t, clean)
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{"\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"), string(wide), strings.TrimSpace(clean)} {
		if got, err := parse(t, text); err != nil || !reflect.DeepEqual(got.services, want.services) || got.Hostname != want.Hostname {
			t.Errorf("%.20q reads as %+v, %v", text, got, err)
		}
	}
}

func TestEachFaultNamesItsLine(t *testing.T) {
	const service = "[[service]]\ntype = 'ssh'\nport = 22\n"
	for text, want := range map[string]string{
		"\nhostnam = 'a'":                                    `:2: unknown key "hostnam"`,
		"\n\nhostname = 'a.b.c'":                             `:3: "a.b.c" is not a name for this host`,
		"aliases = [\n'a',\n'',\n]":                          `:3: "" is not a host name`,
		"hostname = nas":                                     ":1: ",
		"[interfaces]\ninclude = ['eth[']":                   `:2: "eth[" is not an interface name`,
		"[networks]\nexclude = ['10.0.0.1']":                 `:2: "10.0.0.1" is not a network`,
		"[limits]\ncache_bytes = '1 parsec'":                 ":2: 1 parsec is not a size",
		"[limits]\n\ncache_records = 0":                      ":3: 0 is not a whole number",
		"[[service]]\ntype = '_a._b'":                        `:2: "_a._b" is not a service type`,
		"[[service]]\ntype = 'ssh'\nport = 70000":            ":3: ",
		service + "txt = ['=x']":                             `:4: TXT string "=x" has no key`,
		service + "\n[[service]]\ntype = 'ftp'":              ":5: a service needs a type and a port",
		service + service:                                    ":4: this service is listed twice",
		service + "subtypes = ['']":                          ":1: subtype",
		service + "name = '" + strings.Repeat("x", 64) + "'": ":4: service name",
	} {
		if _, err := parse(t, text); err == nil || !strings.Contains(err.Error(), "hail.toml"+want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}
