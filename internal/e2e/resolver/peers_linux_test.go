package resolver_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/lab"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

const (
	secret = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY="
	// apex starts a zone whose server is the lab's first host.
	apex = "$TTL 300\n@ SOA ns admin 1 3600 900 86400 1\n@ NS ns\nns A 198.51.100.1\n"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func useServers(t *testing.T, h *lab.Host, conf string) {
	t.Helper()
	check(t, os.WriteFile(h.ResolvConf, []byte(conf), 0o644))
}

type knotZone struct{ name, records, policy string }

// startKnot serves zones that the key k may update and transfer. A policy of nsec or nsec3 signs one.
func startKnot(t *testing.T, l *lab.Lab, h *lab.Host, zones ...knotZone) {
	t.Helper()
	lab.Need(t, "knotd", "dig")
	conf := fmt.Sprintf(`server:
  listen: %v@53
  rundir: /run
database:
  storage: %s
key:
  - id: k
    algorithm: hmac-sha256
    secret: %s
acl:
  - id: keyed
    key: k
    action: [update, transfer]
policy:
  - id: nsec
  - id: nsec3
    nsec3: on
    algorithm: rsasha256
    ksk-size: 2048
    zsk-size: 1024
zone:
`, h.IPv4, t.TempDir(), secret)
	for _, z := range zones {
		conf += fmt.Sprintf("  - domain: %s\n    file: %s\n    acl: keyed\n    zonefile-sync: -1\n", z.name, l.File("zone", z.records))
		if z.policy != "" {
			conf += "    dnssec-signing: on\n    dnssec-policy: " + z.policy + "\n"
		}
	}
	knot := h.Start("knotd", "-c", l.File("knot.conf", conf))
	for _, z := range zones {
		knot.Stdout.Await(`\[` + z.name + `\.\] loaded`)
	}
	knot.Stdout.Await("server started")
}

// startUnbound asks the first host about test., and can reach nothing else. It logs each query.
func startUnbound(t *testing.T, l *lab.Lab, h *lab.Host, settings string) *lab.Process {
	t.Helper()
	lab.Need(t, "unbound")
	unbound := h.Start("unbound", "-d", "-c", l.File("unbound.conf", fmt.Sprintf(`server:
  interface: %[1]v
  access-control: 198.51.100.0/24 allow
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
  log-queries: yes
  module-config: "iterator"
  local-zone: "." refuse
  local-zone: "test." transparent
  %[2]s
stub-zone:
  name: "test."
  stub-addr: 198.51.100.1
`, h.IPv4, settings)))
	unbound.Stderr.Expect("start of service")
	return unbound
}

// makeCertificate returns the files of a certificate for dns.test and of its key.
func makeCertificate(t *testing.T) (certificate, key string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{DNSNames: []string{"dns.test"}, NotAfter: time.Now().Add(time.Hour)}
	write := func(kind string, der []byte, err error) string {
		check(t, err)
		path := filepath.Join(t.TempDir(), "pem")
		check(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	certificate = write("CERTIFICATE", der, err)
	der, err = x509.MarshalPKCS8PrivateKey(private)
	return certificate, write("PRIVATE KEY", der, err)
}

// want runs a command and checks its exit status and a part of what it prints.
func want(t *testing.T, h *lab.Host, command string, status int, text string) {
	t.Helper()
	words := strings.Fields(command)
	if got := h.Run(words[0], words[1:]...); got.Status != status || !strings.Contains(got.Stdout+got.Stderr, text) {
		t.Errorf("%s: want status %d and %q, got %d\n%s%s", command, status, text, got.Status, got.Stdout, got.Stderr)
	}
}
