package avahifiles

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/wire"
)

const sampleService = `<?xml version="1.0" standalone='no'?><!-- a comment -->
<!DOCTYPE service-group SYSTEM "avahi-service.dtd">
<service-group>
  <name replace-wildcards="yes">Café &amp; %h</name>
  <service protocol="ipv6">
    <subtype>_admin._sub._http._tcp</subtype>
    <type>_http._tcp</type>
    <host-name>router.local</host-name>
    <port>8080</port>
    <txt-record>note=a b </txt-record>
    <txt-record value-format="binary-hex">hex=00ff</txt-record>
    <txt-record value-format="binary-base64">b64=aGk=</txt-record>
  </service>
  <service><type>_device-info._tcp</type></service>
</service-group>
`

func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// asSaved returns a text as editors save it.
func asSaved(text string) map[string]string {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.Replace(text, "standalone='no'", `encoding="UTF-16"`, 1))
	return map[string]string{
		"plain": text, "with a mark": "\ufeff" + text, "UTF-16": wide, "no last line end": strings.TrimSpace(text),
		"CRLF": strings.ReplaceAll(text, "\n", "\r\n"), "CR": strings.ReplaceAll(text, "\n", "\r"),
	}
}

func TestAServiceFileReadsTheSameHoweverItIsSaved(t *testing.T) {
	place, http := avahi.Placement{Place: avahi.Place{Interface: -1, Protocol: avahi.IPv6}}, avahi.ServiceID{Type: "_http._tcp"}
	want := &serviceGroup{
		name: "Café & %h", wildcards: true,
		services: []avahi.Service{
			{Placement: place, ServiceID: http, Host: "router.local", Port: 8080, TXT: [][]byte{[]byte("note=a b "), []byte("hex=\x00\xff"), []byte("b64=hi")}},
			{Placement: avahi.Placement{Place: avahi.Anywhere}, ServiceID: avahi.ServiceID{Type: "_device-info._tcp"}},
		},
		subtypes: []avahi.Subtype{{Placement: place, ServiceID: http, Subtype: "_admin._sub._http._tcp"}},
	}
	variants := asSaved(sampleService)
	variants["Latin-1"], _ = charmap.ISO8859_1.NewEncoder().String(strings.Replace(sampleService, "standalone='no'", `encoding="ISO-8859-1"`, 1))
	variants["capitals and spaces"] = strings.NewReplacer("<port>", "<PORT>\n ", "</port>", " </PORT>", `"yes"`, `"Yes"`, "<type>", "<type> ").Replace(sampleService)
	for name, content := range variants {
		if got, err := readServiceFile(write(t, t.TempDir(), "a.service", content)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestAFaultInAServiceFileHasItsLine(t *testing.T) {
	for _, c := range [][3]string{
		{"8080", "80800", `a:9: <port>: "80800" is not a number from 0 to 65535`},
		{"host-name>", "hostname>", "a:8: <hostname>: no such element inside <service>"},
		{"<type>_http._tcp", "<type>http", "a:5: <service>: not a service type"},
		{"_admin._sub.", "", "a:6: <subtype>: not a subtype"},
		{"ipv6", "ipv5", `a:5: <service>: protocol is "ipv5", and must be one of any, ipv4, ipv6`},
		{"replace-wildcards", "wildcards", "a:4: <name>: unknown attribute wildcards"},
		{"00ff", "0g", `a:11: <txt-record>: the value of "hex"`},
		{"</port>", "", "a:13: element <port> closed by </service>"},
		{"é", "\xe9", "a:4: text is not UTF-8"},
		{"Café &amp; %h", "", "a:3: <service-group>: it needs a <name>"},
		{"</service-group>", "</service-group><service-group/>", "a:15: <service-group>: a file holds only one"},
		{sampleService, "", "a: the file has no <service-group>"},
	} {
		if _, err := parseServiceFile("a", strings.ReplaceAll(sampleService, c[0], c[1])); err == nil || !strings.HasPrefix(err.Error(), c[2]) {
			t.Errorf("with %q: got %v, want %s", c[1], err, c[2])
		}
	}
}

const sampleConf = `# Büro
[server]
host-name=nas.example.org
browse-domains=a.example, b.example
Use-IPv6 = No
allow-interfaces=eth0, wlan0
objects-per-client-max=7
enable-dbus=warn
ratelimit-burst=1000
;use-ipv4=no
[Publish]
publish-hinfo=true
publish-workstation=no
disable-user-service-publishing=1
[reflector]
enable-reflector=yes
`

func TestTheConfReadsTheSameHoweverItIsSaved(t *testing.T) {
	want := Conf{Hostname: "nas", NoIPv6: true, AllowInterfaces: []string{"eth0", "wlan0"}, ObjectsPerClient: 7, HostInfo: true}
	want.BrowseDomains, want.NoUserPublishing = []wire.Name{wire.MustParseName("a.example"), wire.MustParseName("b.example")}, true
	variants := asSaved(sampleConf)
	variants["Latin-1 comment"] = strings.Replace(sampleConf, "ü", "\xfc", 1)
	for name, content := range variants {
		dir := t.TempDir()
		path := write(t, dir, "avahi-daemon.conf", content)
		got, err := ReadConf(dir)
		ignored := strings.ReplaceAll(fmt.Sprint(got.Ignored), path, "")
		if got.Ignored = nil; err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
		if ignored != `[:9: "ratelimit-burst" in [server] is ignored :16: enable-reflector: "yes" is ignored; `+
			`hail reflects only what the [[reflect]] rules of hail.toml allow, and reflector.md has the one that does as Avahi did]` {
			t.Errorf("%s: ignored %s", name, ignored)
		}
	}
}

func TestAFaultInTheConfHasItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"use-ipv4=yes":                       "c:1: ",
		"[server]\nuse-ipv4":                 "c:2: ",
		"[server]\nuse-ipv4=on":              `c:2: use-ipv4: "on" is not yes or no`,
		"[server]\nclients-max=many":         "c:2: clients-max: ",
		"[server]\nhost-name=caf\xe9":        "c:2: host-name: ",
		"[server]\nuse-ipv4=no\nuse-ipv6=no": "c: use-ipv4 and use-ipv6 are both off",
	} {
		if _, err := parseConf("c", text); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestABadLineOfHostsCostsOnlyItself(t *testing.T) {
	hosts, faults := parseHosts("h", "# caf\xe9\n192.0.2.1\trouter.local gw.local. # ours\n\nrouter.local\n192.0.2.300 x.local\n192.0.2.2 plain\n 2001:DB8::1 six.local")
	var got []string
	for _, host := range hosts {
		got = append(got, host.name, host.addr.String())
	}
	for _, fault := range faults {
		got = append(got, fault.Error()[:3])
	}
	if want := "router.local 192.0.2.1 gw.local 192.0.2.1 six.local 2001:db8::1 h:4 h:5 h:6"; strings.Join(got, " ") != want {
		t.Errorf("got %q, want %s", got, want)
	}
}

func FuzzFilesAreReadOrRefused(f *testing.F) {
	f.Add(sampleService)
	f.Add(sampleConf)
	f.Add("192.0.2.1 router.local")
	f.Fuzz(func(t *testing.T, text string) {
		group, notService := parseServiceFile("f", text)
		if (group == nil) == (notService == nil) {
			t.Errorf("got %v and %v", group, notService)
		}
		_, notConf := parseConf("f", text)
		_, faults := parseHosts("f", text)
		for _, err := range append(faults, notService, notConf) {
			if err != nil && !strings.HasPrefix(err.Error(), "f:") {
				t.Errorf("%q does not name the file", err)
			}
		}
	})
}
