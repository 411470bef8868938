package dnstest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnsserver"
)

// Certificate returns the settings of a server with a new certificate for a name, and of a client that trusts it.
func Certificate(t testing.TB, name string) (server, client *tls.Config) {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().AddDate(1, 0, 0)}
	der, _ := x509.CreateCertificate(rand.Reader, template, template, public, private)
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AddCert(certificate)
	// A pipe has no buffer in which a ticket could wait.
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}, SessionTicketsDisabled: true},
		&tls.Config{RootCAs: roots, ServerName: name}
}

// ConnectTLS reaches a server over TLS from an address.
func ConnectTLS(t testing.TB, server *dnsserver.Server, from string) net.Conn {
	serving, trusting := Certificate(t, "ns.test")
	ours, theirs := net.Pipe()
	server.ServeConn(theirs, netip.AddrPortFrom(netip.MustParseAddr(from), 50000), serving)
	return tls.Client(ours, trusting)
}

// Subscriber is a client of DNS Push that is written from RFC 8490 and RFC 8765
// and shares nothing with package dso. It reads all the time.
type Subscriber struct {
	*Client
	// Raw is the last message that Hear or Want took.
	Raw []byte

	heard chan []byte
}

// NewSubscriber speaks over a TLS connection, and closes it when the test ends.
func NewSubscriber(t testing.TB, conn net.Conn) *Subscriber {
	s := &Subscriber{Client: NewClient(t, conn, "tcp"), heard: make(chan []byte, 1000)}
	go func() {
		defer close(s.heard)
		for s.read(1000*time.Hour) == nil {
			s.heard <- s.Packet
		}
	}()
	return s
}

// Stateful returns a DSO message that is not a response.
func Stateful(id uint16, tlvs ...[]byte) []byte {
	return slices.Concat([]byte{byte(id >> 8), byte(id), 6 << 3, 0, 0, 0, 0, 0, 0, 0, 0, 0}, slices.Concat(tlvs...))
}

// TLV returns a type and a length, and then the value.
func TLV(kind uint16, value ...byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, kind), Frame(value)...)
}

// SubscribeTLV reads "NAME TYPE".
func SubscribeTLV(t testing.TB, question string) []byte {
	t.Helper()
	name, kind, _ := strings.Cut(question, " ")
	return TLV(0x40, Pack(t, Query(name, dns.StringToType[kind]))[12:]...)
}

// Subscribe sends a SUBSCRIBE for "NAME TYPE", and wants the messages that follow.
func (s *Subscriber) Subscribe(id uint16, question string, want ...string) {
	s.t.Helper()
	s.Send(Stateful(id, SubscribeTLV(s.t, question)))
	s.Want(want...)
}

// Want wants the next messages, as [Subscriber.Hear] describes them.
func (s *Subscriber) Want(want ...string) {
	s.t.Helper()
	for _, want := range want {
		if got := s.Hear(Patience); got != want {
			s.t.Fatalf("\ngot  %s\nwant %s", got, want)
		}
	}
}

// Hear describes the next message, or returns "silence" or "closed". Examples:
//
//	#1 NOERROR keepalive 15s 1h0m0s
//	#2 NOTAUTH retry 5m0s
//	push - a.test. A 192.0.2.1, - a.test. TXT all, + a.test. 60 A 192.0.2.2
//	NOERROR retry 2s
func (s *Subscriber) Hear(patience time.Duration) string {
	s.t.Helper()
	select {
	case <-time.After(patience):
		return "silence"
	case s.Raw = <-s.heard:
	}
	m := s.Raw
	if m == nil {
		return "closed"
	}
	var words []string
	id, code := binary.BigEndian.Uint16(m), dns.RcodeToString[int(m[3])]
	switch {
	case m[2]>>3&0xf != 6:
		return fmt.Sprintf("#%d ordinary", id)
	case m[2]&7 != 0 || m[3] > 15 || binary.BigEndian.Uint64(m[4:]) != 0 || (id != 0) != (m[2]&0x80 != 0):
		s.t.Fatalf("bad header %x", m[:12])
	case id != 0:
		words = append(words, fmt.Sprintf("#%d %s", id, code))
	case m[3] != 0 || m[13] == 2:
		words = append(words, code)
	}
	milliseconds := func(at int) time.Duration { return time.Duration(binary.BigEndian.Uint32(m[at:])) * time.Millisecond }
	for at := 12; at < len(m); {
		kind, size := binary.BigEndian.Uint16(m[at:]), int(binary.BigEndian.Uint16(m[at+2:]))
		switch at += 4; {
		case kind == 1 && size == 8:
			words = append(words, fmt.Sprint("keepalive ", milliseconds(at), " ", milliseconds(at+4)))
		case kind == 2 && size == 4:
			words = append(words, fmt.Sprint("retry ", milliseconds(at)))
		case kind == 3:
			words = append(words, "padding")
		case kind == 0x41:
			words = append(words, "push "+s.changes(m[:at+size], at))
		default:
			s.t.Fatalf("TLV of type %d and size %d", kind, size)
		}
		at += size
	}
	return strings.Join(words, " ")
}

func (s *Subscriber) changes(m []byte, at int) string {
	var changes []string
	for at < len(m) {
		rr, next, err := dns.UnpackRR(m, at)
		if at = next; err != nil {
			s.t.Fatalf("in a PUSH: %v", err)
		}
		h := rr.Header()
		kind, data := dns.Type(h.Rrtype), strings.TrimPrefix(rr.String(), h.String())
		switch {
		case h.Class != dns.ClassINET:
			s.t.Fatalf("class %d in a PUSH", h.Class)
		case h.Ttl == 0xffffffff:
			changes = append(changes, fmt.Sprintf("- %s %v %s", h.Name, kind, data))
		case h.Ttl == 0xfffffffe && h.Rdlength == 0:
			changes = append(changes, fmt.Sprintf("- %s %v all", h.Name, kind))
		default:
			changes = append(changes, fmt.Sprintf("+ %s %d %v %s", h.Name, h.Ttl, kind, data))
		}
	}
	return strings.Join(changes, ", ")
}
