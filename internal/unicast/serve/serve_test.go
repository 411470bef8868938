package serve

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/tomlfile"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/zonefile"
)

func save(t *testing.T, dir, name, text string) string {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(dir, name)
}

func optionsFor(file string) Options {
	return Options{ConfigFile: file, Listen: []dnsserver.Address{{Port: 53}}, Zones: []zonefile.Source{{File: "argument"}}}
}

func TestTheManualGivesEveryKeyWithItsDefault(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(lab.ModuleRoot(t), "docs", "serve.md"))
	if err != nil {
		t.Fatal(err)
	}
	dir, references := t.TempDir(), 0
	save(t, dir, "update.key", "YWJj")
	for _, block := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(string(manual), -1) {
		if _, err := optionsFor(save(t, dir, "f", block[1])).plan(); err != nil {
			t.Errorf("%v in\n%s", err, block[1])
		}
		if !strings.Contains(block[1], "[limits]") {
			continue
		}
		references++
		documented, defaults := new(settings), defaultSettings()
		if err := tomlfile.Decode("f", regexp.MustCompile(`(?m)^.*= \[\].*$`).ReplaceAllString(block[1], ""), documented); err != nil {
			t.Fatal(err)
		}
		if defaults.Limits.ZoneBytes < 1<<30 { // a 32-bit system has less
			defaults.Limits.ZoneBytes = 2 << 30
		}
		if !reflect.DeepEqual(documented, defaults) {
			t.Errorf("the manual has\n%+v\nand the code\n%+v", documented, defaults)
		}
	}
	if references != 1 {
		t.Errorf("found %d reference blocks", references)
	}
}

const everySetting = `listen = ["192.0.2.1:53"]
state_dir = "state"
minimal_responses = true
udp = { max_size = 1400 }
tcp = { idle_timeout = "1s", io_timeout = "2s", keepalive = false, keepalive_timeout = "3s" }
cookies = { secrets = ["ff0102030405060708090a0b0c0d0e0f"], require = ["2001:db8::/32"] }
rate_limit = { per_second = 4, slip = 5, exempt = ["192.0.2.9"] }
leases = { min = "6s", max = "7s", max_key = "8s" }
limits = { connections = 9, connections_per_address = 10, pending = 11, transfers = 12, zone_records = 13, zone_bytes = 14, include_depth = 15 }
[[key]]
name = "k"
algorithm = "hmac-sha512"
secret = "YWJj"
[[zone]]
file = "zone"
notify = [{ address = "192.0.2.2", key = "k", source = "192.0.2.1" }]
allow_update = [{ key = "k", from = "192.0.2.0/24", under = "dyn.test" }]
`

func TestEverySettingArrivesHoweverTheFileWasSaved(t *testing.T) {
	windows, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(everySetting, "\n", "\r\n"))
	retyped := strings.NewReplacer("state_dir", "State_Dir", "[[zone]]", "  [[ ZONE ]]", "hmac-sha512", "HMAC-SHA512.", `{ key = "k"`, `{key="K."`,
		" = ", "\t=  ", "ff01", "FF01", `"3s"`, `" 3 S"`).Replace(everySetting)
	for _, text := range []string{everySetting, "\ufeff" + everySetting, windows, retyped} {
		dir := t.TempDir()
		p, err := Options{ConfigFile: save(t, dir, "f", text)}.plan()
		if err != nil {
			t.Fatal(err)
		}
		s, a, z := p.server, p.authority, p.authority.Zones[0]
		got := []any{
			p.StateDir, z.Source.File, a.MinimalResponses, s.MaxUDPSize, s.IdleTimeout, s.IOTimeout, s.Keepalive, s.KeepaliveTimeout,
			s.CookieSecrets[0][0], s.RequireCookie(netip.MustParseAddr("2001:db8::1")), s.RequireCookie(netip.MustParseAddr("::1")),
			s.RateLimit.PerSecond, s.RateLimit.Slip, s.RateLimit.Exempt(netip.MustParseAddr("192.0.2.9")),
			a.Leases.Min, a.Leases.Max, a.Leases.MaxKey, s.MaxConnections, s.MaxConnectionsPerAddress, s.MaxPending, a.MaxTransfers, a.Limits,
			z.Notify[0].Address.String(), z.Notify[0].Source.String(), string(z.Notify[0].Key.Algorithm), string(z.AllowUpdate[0].Key.Secret),
			z.AllowUpdate[0].From.String(), z.AllowUpdate[0].Under.String(),
		}
		want := []any{
			filepath.Join(dir, "state"), filepath.Join(dir, "zone"), true, 1400, time.Second, 2 * time.Second, false, 3 * time.Second,
			byte(0xff), true, false, 4, 5, true,
			6 * time.Second, 7 * time.Second, 8 * time.Second, 9, 10, 11, 12, zonefile.Limits{Records: 13, Bytes: 14, IncludeDepth: 15},
			"192.0.2.2:53", "192.0.2.1", "hmac-sha512", "abc", "192.0.2.0/24", "dyn.test.",
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got  %v\nwant %v", got, want)
		}
	}
}

func TestAFaultInTheConfigurationNamesItsCause(t *testing.T) {
	const primary, key = "[[zone]]\nname = 'z'\nfile = 'z'\n", "state_dir = 's'\n[[key]]\nname = 'k'\nsecret = 'YWJj'\n"
	for text, want := range map[string]string{
		"\nlisten = ['localhost:53']":                                    `f:2: "localhost:53" is not an address and port`,
		"[tcp]\nkeep_alive = true":                                       `f:2: unknown key "tcp.keep_alive"`,
		"[tcp]\nidle_timeout = 30":                                       `f:2: "30" is not a length of time`,
		"[tcp]\nkeepalive_timeout = '2h'":                                "f: tcp.keepalive_timeout is 2h0m0s, and must be from 0s to 1h49m13.5s",
		"[cookies]\nsecrets = ['ab']":                                    "f:2: a cookie secret is 32 hex digits",
		"[cookies]\nrequire = ['192.0.2.1/24']":                          "f:2: \"192.0.2.1/24\" is ambiguous",
		"[tls]\nlisten = [':853']":                                       ErrTLSFiles.Error(),
		"[[key]]\nname = 'k'\nalgorithm = 'hmac-md5'":                    "f:3: unknown algorithm",
		"[[key]]\nname = 'k'\nsecret = 'hunter2!'":                       "f:3: the secret is not base64",
		"[[key]]\nname = 'k'":                                            "key k.: give either secret or secret_file",
		key + "[[key]]\nname = 'K'\nsecret = 'YWJj'":                     "key K.: it is given twice",
		"[[zone]]\nname = 'z'":                                           "zone z.: give either file or primaries",
		"[[zone]]\nprimaries = [{ address = '::1' }]":                    "[[zone]] number 1: a secondary needs a name",
		primary + "allow_transfer = [{}]":                                "needs from or key",
		primary + "allow_transfer = [{ key = 'k' }]":                     "no [[key]] is named k.",
		primary + "allow_transfer = ['192.0.2.1']":                       "f:4: ",
		primary + "allow_update = [{ key = 'k' }]":                       "needs state_dir",
		key + primary + "allow_update = [{ from = '::1' }]":              "needs a key",
		key + primary + "allow_update = [{ key = 'k', under = 'dyn' }]":  "within the zone",
		primary + "notify = [{ address = '::1', source = '192.0.2.1' }]": "differ in IP version",
		"# caf\xe9": "f:1: text is not UTF-8",
	} {
		if _, err := optionsFor(save(t, t.TempDir(), "f", text)).plan(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot  %v\nwant %s", text, err, want)
		}
	}
}

func TestZoneArguments(t *testing.T) {
	if source, err := ParseZoneArgument("0/25.2.0.192.in-addr.arpa=a=b"); err != nil || source.File != "a=b" || source.Origin.LabelCount() != 6 {
		t.Errorf("got %+v, %v", source, err)
	}
	path := save(t, t.TempDir(), "a=b", "")
	if source, err := ParseZoneArgument(path); err != nil || source.File != path || source.Origin != nil {
		t.Errorf("got %+v, %v", source, err)
	}
}
