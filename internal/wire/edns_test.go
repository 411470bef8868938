package wire_test

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/wire"
)

func TestEDNSReadsTheSameInAnotherLibrary(t *testing.T) {
	ours := wire.Message{Flags: wire.RCodeBadCookie.Flags()}
	want := wire.EDNS{UDPSize: 1400, HighRCode: 1, DO: true, Options: wire.Options("").With(wire.OptionKeepalive, "\x01\x2c")}
	ours.SetEDNS(wire.EDNS{UDPSize: 512})
	ours.SetEDNS(want)
	packet, _ := ours.Append(nil, wire.Unicast)

	var theirs dns.Msg
	if err := theirs.Unpack(packet); err != nil {
		t.Fatal(err)
	}
	opt := theirs.IsEdns0()
	if len(theirs.Extra) != 1 || theirs.Rcode != dns.RcodeBadCookie || !opt.Do() || opt.UDPSize() != 1400 ||
		opt.Option[0].(*dns.EDNS0_TCP_KEEPALIVE).Timeout != 300 {
		t.Errorf("miekg/dns reads %v", &theirs)
	}
	if got, _ := ours.EDNS(); got != want || ours.RCode() != wire.RCodeBadCookie {
		t.Errorf("we read %+v and %v", got, ours.RCode())
	}
}

func TestAnOptionThatOverrunsIsNotFound(t *testing.T) {
	options := wire.Options("").With(wire.OptionCookie, "12345678").With(wire.OptionKeepalive, "ab")
	options = options[:len(options)-1]
	if value, _ := options.Find(wire.OptionCookie); value != "12345678" {
		t.Errorf("the whole option reads %q", value)
	}
	if _, found := options.Find(wire.OptionKeepalive); found {
		t.Error("found an option that is cut short")
	}
}
