package dnsserver

import (
	"encoding/binary"
	"errors"

	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

// classicUDPSize is what every client can take. RFC 1035 §4.2.1, RFC 6891 §6.2.5.
const classicUDPSize = 512

// answer appends the reply to a packet, if one is due now. The transport has
// set Client, Transport, Now and link. It reports false for what is no request.
func (x *Exchange) answer(out, packet []byte) (_ []byte, isRequest bool) {
	request, fault := x.parser.Parse(packet, wire.Unicast)
	if request == nil || request.Flags.Has(wire.FlagQR) || x.Transport == UDP && answersAnything(x.Client.Port()) {
		x.server.Counters.Malformed.Count(x.Now)
		return out, false
	}
	x.Request, x.packet, x.terms = request, packet, terms{config: x.server.config.Load(), proven: x.Transport != UDP}
	x.RCode, x.Subject, x.options, x.kept, x.handed = wire.RCodeNoError, wire.Name{}, x.options[:0], x.kept[:0], false
	if x.Flags = wire.FlagQR | request.Flags.Opcode().Flags(); request.Flags.Opcode() == wire.OpcodeQuery {
		x.Flags |= request.Flags & (wire.FlagRD | wire.FlagCD) // RFC 1035 §4.1.1, RFC 4035 §3
	}
	x.begin(out)

	if x.admit(fault == nil && x.parser.Trailing() == 0) {
		x.Subject = x.Question().Name
		x.reserve()
		x.server.handler.ServeDNS(x)
	}
	if x.handed || !x.withinRate() {
		return out, true
	}
	return x.finish(), true
}

// answersAnything reports whether a port is that of echo, daytime, chargen or
// time. To answer those, as to answer a reply, could start an endless exchange.
func answersAnything(port uint16) bool { return port == 7 || port == 13 || port == 19 || port == 37 }

// admit settles the terms of the reply, and reports whether the handler is
// needed. If not, the reply is complete. RFC 8906 §3 gives most of the cases.
func (x *Exchange) admit(parsed bool) bool {
	soundOPT, hasTSIG := x.readTrailer()
	if parsed && hasTSIG && !x.verifySignature() {
		return false
	}
	opcode := x.Request.Flags.Opcode()
	switch {
	case x.EDNS.Version != 0: // RFC 6891 §6.1.3
		x.RCode = wire.RCodeBadVers
	case opcode != wire.OpcodeQuery && opcode != wire.OpcodeNotify && opcode != wire.OpcodeUpdate:
		x.RCode = wire.RCodeNotImp
	case !parsed || !soundOPT:
		x.malformed()
	default:
		return x.admitOptions()
	}
	return false
}

func (x *Exchange) malformed() {
	x.server.Counters.Malformed.Count(x.Now)
	x.RCode = wire.RCodeFormErr
}

// readTrailer finds the records that are about the message itself.
func (x *Exchange) readTrailer() (soundOPT, hasTSIG bool) {
	soundOPT = true
	opts := 0
	for section, r := range x.Request.Records() {
		hasTSIG = hasTSIG || r.Type == wire.TypeTSIG
		if r.Type == wire.TypeOPT { // RFC 6891 §6.1.1
			opts++
			soundOPT = soundOPT && opts == 1 && section == wire.Additional && r.Name.IsRoot()
		}
	}
	x.EDNS, x.hasEDNS = x.Request.EDNS()
	if x.limit = wire.MaxMessage; x.Transport == UDP {
		x.limit = max(classicUDPSize, min(int(x.EDNS.UDPSize), x.config.MaxUDPSize))
	}
	whole := 0
	for _, value := range x.EDNS.Options.All() {
		whole += optionHeader + len(value)
	}
	return soundOPT && whole == len(x.EDNS.Options), hasTSIG
}

func (x *Exchange) verifySignature() bool {
	var err error
	x.signature, err = x.config.Keys.Accept(x.packet, x.Request, x.Now)
	switch counter := &x.server.Counters.BadSignatures; {
	case err == nil:
		x.signed, x.proven = true, true
	case errors.Is(err, tsig.ErrMalformed):
		x.malformed()
	default:
		if x.RCode = wire.RCodeNotAuth; counter.Count(x.Now) {
			key := safetext.Escape(x.signature.KeyName().String())
			x.server.log.Warn("bad signature", "client", x.Client.Addr(), "key", key, "error", err, "total", counter.Total())
		}
	}
	return x.signed
}

func (x *Exchange) admitOptions() bool {
	cookie := noCookie
	if x.EDNS.Options != "" {
		_, padded := x.EDNS.Options.Find(wire.OptionPadding)
		x.padded = padded && x.Transport == TLS // RFC 7830 §4, §6
		if cookie = x.answerCookie(); cookie == malformedCookie || !x.answerKeepalive() {
			x.malformed()
			return false
		}
	}
	x.proven = x.proven || cookie == validCookie

	switch questions := len(x.Request.Questions); {
	case questions == 0 && cookie != noCookie && x.Request.Flags.Opcode() == wire.OpcodeQuery:
		if cookie == invalidCookie { // the client only wants a cookie. RFC 7873 §5.4.
			x.RCode = wire.RCodeBadCookie
		}
	case questions != 1: // RFC 9619 §4
		x.malformed()
	case x.proven || x.config.RequireCookie == nil || !x.config.RequireCookie(x.Client.Addr()):
		return true
	case cookie == noCookie: // TCP proves the address just as well
		x.RCode = wire.RCodeRefused
		x.Truncate()
	default: // RFC 7873 §5.2.3, §5.2.4
		x.RCode = wire.RCodeBadCookie
	}
	return false
}

// answerKeepalive reports false if the option is malformed. RFC 7828 §3.3.
func (x *Exchange) answerKeepalive() bool {
	value, asked := x.EDNS.Options.Find(wire.OptionKeepalive)
	if !asked || !x.config.Keepalive || x.Transport == UDP {
		return true
	}
	if value != "" { // a client must not send a timeout. RFC 7828 §3.2.1, RFC 6891 §7.
		return false
	}
	var timeout [2]byte
	binary.BigEndian.PutUint16(timeout[:], uint16(x.link.promise(x.config)/KeepaliveUnit))
	x.AddOption(wire.OptionKeepalive, timeout[:])
	return true
}
