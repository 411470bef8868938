package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func readUnicastConfig(t *testing.T, text string) (*config, error) {
	t.Helper()
	dir := t.TempDir()
	for name, content := range map[string]string{
		"hail.toml": text, "update.key": "\ufeffHMAC-SHA512:k:c2VjcmV0\r\n", "anchors": "b.test. DS 1 200 200 00\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return readConfig(filepath.Join(dir, "hail.toml"))
}

func TestResolverAndDomainSettingsAreRead(t *testing.T) {
	cfg, err := readUnicastConfig(t, `
[resolver]
servers = ["192.0.2.1", "tls://192.0.2.2#dns.test"]
search = []
hosts = "hosts"
unicast_suffixes = ["cluster.local"]
multicast_fallback = true
trust_anchors = ["a.test. DS 1 200 200 00"]
trust_anchor_files = ["anchors"]
cache_bytes = "1MiB"

[[domain]]
name = "corp.local"
key_file = "update.key"
lease = "10m"
register_by_default = true
`)
	if err != nil {
		t.Fatal(err)
	}
	u := cfg.settings().Unicast
	r, d := u.Resolver, u.Domains[0]
	got := fmt.Sprintln(r.Servers, r.Search != nil, filepath.IsAbs(r.Hosts), r.UnicastSuffixes, u.MulticastFallback, len(r.Anchors), r.CacheBytes,
		d.Key.Algorithm, string(d.Key.Secret), d.Lease, d.RegisterByDefault)
	const want = "[192.0.2.1:53 tls://192.0.2.2:853#dns.test] true true [cluster.local. corp.local.] true 4 1048576 hmac-sha512 secret 10m0s true\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestBadResolverAndDomainSettingsNameTheirCause(t *testing.T) {
	const domain = "[[domain]]\nname = 'a.test'\n"
	for text, want := range map[string]string{
		"\nresolver.servers = ['dns.test']":         `hail.toml:2: bad server "dns.test"`,
		"resolver.unicast_suffixes = ['local']":     "all of local",
		"resolver.trust_anchors = ['a. A 1.2.3.4']": "want IN DS or IN DNSKEY",
		"resolver.trust_anchor_files = ['absent']":  "resolver.trust_anchor_files",
		"resolver.tls_ca = 'anchors'":               "no certificate in PEM form",
		"[[domain]]":                                "it has no name",
		domain + domain:                             "number 2: a.test. is listed twice",
		domain + "key = 'k:sec ret'":                "hail.toml:3: the key's secret is not base64",
		domain + "key_file = 'absent'":              "key_file",
		domain + "lease = '1ms'":                    "from 1s to 168h",
		domain + "register_by_default = true":       "needs a key or a server",
	} {
		// ErrNotExist would be taken for the lack of a configuration file, which is no fault.
		if _, err := readUnicastConfig(t, text); err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s\ngot %v, want %s", text, err, want)
		}
	}
}
