package tsig

import (
	"encoding/base64"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/wire"
)

var key = &Key{Name: wire.MustParseName("Key.test"), Algorithm: SHA256, Secret: []byte("a secret for tests")}

func message() []byte {
	packet, _ := new(dns.Msg).SetQuestion("test.", dns.TypeAXFR).Pack()
	return packet
}

func parse(t *testing.T, packet []byte) *wire.Message {
	t.Helper()
	m, err := wire.Parse(packet, wire.Unicast)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestAReplyOfManyMessagesAgreesWithMiekg(t *testing.T) {
	secret, now := base64.StdEncoding.EncodeToString(key.Secret), time.Now()
	for algorithm := range hashes {
		k := &Key{key.Name, algorithm, key.Secret}
		client := NewSession(k)
		packet := client.Sign(message(), 0, now)
		server, err := NewKeyring(k).Accept(packet, parse(t, packet), now)
		prior := ""
		for i := range 4 {
			if i > 0 {
				bare := message()
				if packet = server.Sign(bare, 0, now); len(packet) > len(bare)+server.Size() {
					t.Errorf("%s: Size is too small", algorithm)
				}
				err = client.Verify(packet, parse(t, packet), i == 3, now)
			}
			var m dns.Msg
			if err := errors.Join(err, m.Unpack(packet), dns.TsigVerify(slices.Clone(packet), secret, prior, i > 1)); err != nil {
				t.Fatalf("%s, message %d: %v", algorithm, i, err)
			}
			prior = m.IsTsig().MAC
		}
	}
}

func TestUnsignedMessagesAreCoveredByTheNextSignature(t *testing.T) { // RFC 8945 §5.3.1
	now := time.Now()
	for _, tampered := range []bool{false, true} {
		client := NewSession(key)
		request := client.Sign(message(), 0, now)
		server, _ := NewKeyring(key).Accept(request, parse(t, request), now)
		verify := func(packet []byte, last bool) error { return client.Verify(packet, parse(t, packet), last, now) }
		if err := verify(message(), false); !errors.Is(err, ErrUnsigned) {
			t.Errorf("an unsigned first message: %v", err)
		}
		first, middle := server.Sign(message(), 0, now), message()
		server.mac.Write(middle)
		if tampered {
			middle[0]++
		}
		if err := errors.Join(verify(first, false), verify(middle, false)); err != nil {
			t.Fatal(err)
		}
		if err := verify(message(), true); !errors.Is(err, ErrUnsigned) {
			t.Errorf("an unsigned last message: %v", err)
		}
		if err := verify(server.Sign(message(), 0, now), true); errors.Is(err, ErrBadSig) != tampered || !tampered && err != nil {
			t.Errorf("tampered %v: %v", tampered, err)
		}
	}
}

func TestShortMACsAreRejected(t *testing.T) { // RFC 8945 §5.2.2.1
	now := time.Now()
	for size, want := range map[int]error{0: ErrMalformed, 15: ErrMalformed, 16: ErrBadTrunc, 31: ErrBadTrunc, 32: nil} {
		m := parse(t, NewSession(key).Sign(message(), 0, now))
		signature, _ := ParseSignature(m.Additional[0].Data)
		signature.MAC = signature.MAC[:size]
		m.Additional[0].Data = signature.Data()
		packet, _ := m.Append(nil, wire.Unicast)
		if _, err := NewKeyring(key).Accept(packet, m, now); !errors.Is(err, want) {
			t.Errorf("%d bytes: got %v, want %v", size, err, want)
		}
	}
}

func FuzzParseSignature(f *testing.F) {
	f.Add([]byte(Signature{Algorithm: key.Name, Time: 1 << 40, MAC: "mac", Other: "other"}.Data()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, ok := ParseSignature(wire.Data(data)); ok && s.Data() != wire.Data(data) {
			t.Errorf("% x reads as %+v", data, s)
		}
	})
}
