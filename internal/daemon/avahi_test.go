package daemon

import (
	"slices"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/door/avahifiles"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

func TestHailsOwnSettingsWinOverAvahis(t *testing.T) {
	conf := avahifiles.Conf{Hostname: "theirs", DenyInterfaces: []string{"eth1"}, HostInfo: true}
	open := withAvahi(discovery.Settings{}, conf)
	if open.Hostname != "theirs" || open.Filter.AllowsInterface("eth1") || open.HostInfo == "" {
		t.Errorf("what hail leaves open is %+v", open)
	}
	set := withAvahi(discovery.Settings{Hostname: "ours", HostInfo: "\x01a\x01b", Filter: link.Filter{Interfaces: []string{"eth1"}}}, conf)
	if set.Hostname != "ours" || !set.Filter.AllowsInterface("eth1") || set.HostInfo != "\x01a\x01b" {
		t.Errorf("what hail sets is %+v", set)
	}
}

func TestAvahisSwitchesDecideWhatIsPublished(t *testing.T) {
	silent := avahifiles.Conf{}
	silent.NoPublishing = true
	for name, c := range map[string]struct {
		conf avahifiles.Conf
		want []wire.Type
	}{
		"defaults":           {avahifiles.Conf{}, []wire.Type{wire.TypeA, wire.TypeSRV, wire.TypeAAAA}},
		"use-ipv6":           {avahifiles.Conf{NoIPv6: true}, []wire.Type{wire.TypeA, wire.TypeSRV}},
		"publish-addresses":  {avahifiles.Conf{NoAddresses: true}, []wire.Type{wire.TypeSRV}},
		"disable-publishing": {silent, nil},
	} {
		simtest.Run(t, func(l *simtest.Link) {
			l.Listen()
			stack := l.Stack(l.AddHost(), discovery.Config{Settings: withAvahi(discovery.Settings{Hostname: "nas"}, c.conf)})
			stack.Loop().Do(func() {
				ssh, _ := discovery.ParseType("ssh")
				if _, err := stack.Register(discovery.Service{Type: ssh, Port: 22}, func(discovery.Status) {}); (err != nil) != c.conf.NoPublishing {
					t.Errorf("%s: registering gave %v", name, err)
				}
			})
			simtest.Pass(10 * time.Second)
			heard := map[wire.Type]bool{}
			for _, packet := range l.Sent() {
				for _, record := range packet.Records() {
					heard[record.Type] = true
				}
			}
			for _, kind := range []wire.Type{wire.TypeA, wire.TypeAAAA, wire.TypeSRV} {
				if heard[kind] != slices.Contains(c.want, kind) {
					t.Errorf("%s: %v published: %v", name, kind, heard[kind])
				}
			}
		})
	}
}
