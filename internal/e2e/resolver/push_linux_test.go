package resolver_test

import (
	"fmt"
	"testing"

	"github.com/hail/hail/internal/lab"
)

// Unbound keeps every answer and denial here for an hour, so whatever is seen to change has been pushed.
func TestPushPassesByACache(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "nsupdate")
		server, recursive, withDaemon, alone := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		certificate, key := makeCertificate(t)
		zone := l.File("zone", "$ORIGIN test.\n$TTL 1h\n@ SOA dns admin 1 1h 1h 1h 1h\n@ NS dns\ndns A 198.51.100.1\n"+
			"_dns-push-tls._tcp SRV 0 0 853 dns\n_ipp._tcp PTR Old._ipp._tcp\nOld._ipp._tcp SRV 0 0 631 dns\nOld._ipp._tcp TXT v=1\n")
		config := l.File("serve.toml", fmt.Sprintf("[[key]]\nname = 'k'\nsecret = %q\n[[zone]]\nfile = %q\nallow_update = [{key = 'k'}]\n", secret, zone))
		state := t.TempDir()
		serve := func() *lab.Process {
			p := server.Start("hail", "serve", "--config", config, "--state-dir", state,
				"--listen", ":53", "--tls-listen", ":853", "--tls-cert", certificate, "--tls-key", key)
			p.Stderr.Await("transports=tls")
			return p
		}
		update := func(changes string) {
			server.Output("nsupdate", "-y", "hmac-sha256:k:"+secret, l.File("update", "server 198.51.100.1\nzone test\nttl 3600\n"+changes+"send\n"))
		}
		first := serve()
		startUnbound(t, l, recursive, "")
		useServers(t, withDaemon, "nameserver 198.51.100.2\n")
		useServers(t, alone, "nameserver 198.51.100.2\n")
		daemon := startDaemon(t, withDaemon, l.File("hail.toml", fmt.Sprintf("resolver.tls_ca = %q", certificate)))
		alone.Env = append(alone.Env, "SSL_CERT_FILE="+certificate)

		apple := withDaemon.Start("dns-sd", "-B", "_ipp._tcp", "test")
		browsers := []*lab.Process{withDaemon.Start("hail", "browse", "--json", "_ipp._tcp.test"), alone.Start("hail", "browse", "--json", "_ipp._tcp.test")}
		expect := func(pattern string) {
			t.Helper()
			for _, browser := range browsers {
				browser.Stdout.Expect(pattern)
			}
		}
		expect(`"added","instance":"Old"`)
		apple.Stdout.Expect("Add .* Old")

		update("add _ipp._tcp.test PTR New._ipp._tcp.test\nadd New._ipp._tcp.test SRV 0 0 631 dns.test\nadd New._ipp._tcp.test TXT v=1\n")
		expect(`"added","instance":"New".*"198.51.100.1"`)
		apple.Stdout.Expect("Add .* New")
		update("delete Old._ipp._tcp.test TXT\nadd Old._ipp._tcp.test TXT v=2\n")
		expect(`"updated","instance":"Old".*"v=2"`)

		first.Stop()
		daemon.Stderr.Await("the server ends the session with NOERROR")
		serve()
		update("delete _ipp._tcp.test PTR Old._ipp._tcp.test\n")
		expect(`"removed","instance":"Old"`)
		apple.Stdout.Expect("Rmv .* Old")
	})
}
