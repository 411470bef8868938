package avahifiles

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

// site is a host with Avahi's files.
type site struct {
	*simtest.Link
	door *Door
	dir  string
	log  simtest.Log
}

func newSite(l *simtest.Link, hostname string) *site {
	l.Listen()
	s := &site{Link: l, dir: l.T.TempDir()}
	s.door = New(avahi.New(l.Named(hostname), 99), s.dir, s.log.Logger())
	return s
}

func (s *site) put(name, content string) string {
	path := write(s.T, s.dir, name, content)
	s.door.Load()
	simtest.Pass(20 * time.Second)
	return path
}

func (s *site) want(why, name string, kind wire.Type, parts ...string) {
	s.T.Helper()
	if got := s.Ask(name, kind); !slices.EqualFunc(got, parts, strings.Contains) {
		s.T.Fatalf("%s: the link hears %q, want %q\n%s", why, got, parts, &s.log)
	}
}

func share(name string, port int, txt string) string {
	return fmt.Sprintf(`<service-group><name replace-wildcards="yes">%s</name>
		<service><type>_smb._tcp</type><port>%d</port><txt-record>%s</txt-record></service>
		<service><type>_device-info._tcp</type><port>0</port></service></service-group>`, name, port, txt)
}

func TestOnlyWhatChangedIsDisturbed(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		s := newSite(l, "nas")
		s.put("services/share.service", share("%h", 445, "v=1"))
		s.put("services/share.service~", share("backup", 445, "v=1"))
		s.put("services/share.service", "<service-group>")
		s.door.Load()
		s.want("a broken file keeps what it had", "nas._smb._tcp.local", wire.TypeTXT, "v=1")
		path := s.put("services/share.service", share("%h", 445, "v=2"))
		s.want("TXT data changes", "nas._smb._tcp.local", wire.TypeTXT, "v=2")
		if s.log.Count("service established") != 1 || s.log.Count("share.service:1") != 1 {
			t.Errorf("it should be probed for once, and complained of once:\n%s", &s.log)
		}

		s.door.loop.Do(func() { s.door.session.Stack().SetHostname("vault") })
		simtest.Pass(20 * time.Second)
		s.want("the wildcard follows the host", "_smb._tcp.local", wire.TypePTR, "vault._smb")
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
		s.door.Load()
		s.want("the file has gone", "_smb._tcp.local", wire.TypePTR)
	})
}

func TestAFilesServicesAreRenamedTogether(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		newSite(l, "rival").put("services/a.service", strings.Replace(share("Files", 445, "a"), "_device-info", "_other", 1))
		s := newSite(l, "nas")
		s.put("services/a.service", share("Files", 445, "a"))
		s.put("services/b.service", share("Files", 446, "b"))
		s.want("after a rival, and after the other file", "_device-info._tcp.local", wire.TypePTR, `Files\032#2.`, `Files\032#3.`)
	})
}

func TestStaticHostsComeAndGo(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		s := newSite(l, "nas")
		s.put("hosts", "192.0.2.1 router.local gw.local\n192.0.2.2 router.local\n198.18.0.2 media.local\n")
		s.want("a name has two addresses", "router.local", wire.TypeA, "192.0.2.1", "192.0.2.2")
		s.want("an address has two names", "gw.local", wire.TypeA, "192.0.2.1")
		s.want("and maps back to the first", "1.2.0.192.in-addr.arpa", wire.TypePTR, "router.local")
		s.want("this host has an alias", "media.local", wire.TypeA, "198.18.0.2")
		s.put("hosts", "192.0.2.2 router.local\n")
		s.want("one line is left", "router.local", wire.TypeA, "192.0.2.2")
		s.want("the rest have gone", "gw.local", wire.TypeA)
	})
}
