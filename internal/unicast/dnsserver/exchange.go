package dnsserver

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

// Transport is how a request came.
type Transport uint8

// The transports.
const (
	UDP Transport = iota
	TCP
	TLS
)

// lengthPrefix is the size of what goes before each message on a stream. RFC 1035 §4.2.2.
const lengthPrefix = 2

// Exchange is one request, and the reply that is being built for it.
type Exchange struct {
	// Request has exactly one question.
	Request   *wire.Message
	Client    netip.AddrPort // never an IPv4-mapped address, and without a zone
	Transport Transport
	// Now is when the request came.
	Now time.Time
	// EDNS is the request's, and is zero if it has none.
	EDNS wire.EDNS

	// Flags are the reply's. QR, the opcode, and a query's RD and CD are set already.
	Flags wire.Flags
	RCode wire.RCode
	// Subject is what makes replies alike for rate limiting. It starts as the
	// name asked. Where many names draw one reply, as with a missing name, a
	// wildcard or a referral, the handler should give the name that they share.
	Subject wire.Name

	terms
	server *Server
	link   link
	packet []byte
	parser wire.Parser

	reply    wire.Builder
	start    int       // of the reply's frame in the buffer that it is appended to
	bare     wire.Mark // the reply with only its question
	options  []byte
	kept     []byte
	answered bool // the answer section was used
	handed   bool // to Later

	route  route  // only within Later
	buffer []byte // for a stream's replies
}

// terms are what the request has settled about the form of its reply.
type terms struct {
	config    *Config
	limit     int
	hasEDNS   bool
	padded    bool
	signature *tsig.Session
	signed    bool // and verified
	proven    bool // the client's address is not forged
}

// Question returns the request's question.
func (x *Exchange) Question() wire.Question { return x.Request.Questions[0] }

// SignedBy returns the name of the key whose signature on the request is valid.
func (x *Exchange) SignedBy() (key wire.Name, ok bool) {
	if !x.signed {
		return wire.Name{}, false
	}
	return x.signature.KeyName(), true
}

// Add adds a record to the reply, or reports false if it does not fit.
// Sections must come in order.
func (x *Exchange) Add(section wire.Section, r wire.Record) bool {
	x.answered = x.answered || section == wire.Answer
	return x.reply.Record(section, r)
}

// Mark notes the reply as it stands.
func (x *Exchange) Mark() wire.Mark { return x.reply.Mark() }

// Rewind takes back the records added since a mark.
func (x *Exchange) Rewind(mark wire.Mark) { x.reply.Rewind(mark) }

// Truncate takes back every record and tells the client to ask over TCP
// (RFC 2181 §9). A reply that is too long even for that is a failure.
func (x *Exchange) Truncate() {
	if x.Transport != UDP {
		x.Fail(wire.RCodeServFail)
		return
	}
	x.reply.Rewind(x.bare)
	x.Flags |= wire.FlagTC
}

// Fail takes back every record and sets the response code.
func (x *Exchange) Fail(code wire.RCode) {
	x.reply.Rewind(x.bare)
	x.Flags &^= wire.FlagAA
	x.RCode = code
}

// Reason is an extended error. RFC 8914 §4.
type Reason uint16

// The reasons in use.
const (
	NotReady         Reason = 14
	Prohibited       Reason = 18
	NotAuthoritative Reason = 20
	NotSupported     Reason = 21
)

// FailBecause is [Exchange.Fail] with a reason for clients that speak EDNS.
func (x *Exchange) FailBecause(code wire.RCode, reason Reason) {
	x.Fail(code)
	x.AddOption(wire.OptionExtendedError, []byte{byte(reason >> 8), byte(reason)})
}

// AddOption adds an EDNS option if the client speaks EDNS. Call it before adding records.
func (x *Exchange) AddOption(code wire.OptionCode, value []byte) {
	if x.hasEDNS {
		x.options = append(binary.BigEndian.AppendUint32(x.options, uint32(code)<<16|uint32(len(value))), value...)
		x.reply.Limit -= optionHeader + len(value)
	}
}

// Keep copies bytes to memory that lasts until the reply is sent, so that a
// handler can make names and data without allocating.
func (x *Exchange) Keep(data []byte) wire.Data {
	x.kept = append(x.kept, data...)
	return view(x.kept[len(x.kept)-len(data):])
}

// view returns bytes that will not change while they are in use.
func view(data []byte) wire.Data { return wire.Data(unsafe.String(unsafe.SliceData(data), len(data))) }

const (
	optionHeader = 4
	optOverhead  = 1 + wire.RecordOverhead
	paddingBlock = 468 // RFC 8467 §4.1
)

// begin starts a message of the reply at the end of out.
func (x *Exchange) begin(out []byte) {
	if x.start = len(out); x.Transport != UDP {
		out = append(out, make([]byte, lengthPrefix)...)
	}
	x.reply.Start(out, wire.Unicast, wire.MaxMessage)
	if len(x.Request.Questions) == 1 {
		x.reply.Question(x.Question())
	}
	x.bare, x.answered = x.reply.Mark(), false
}

// reserve holds back room for what finish adds.
func (x *Exchange) reserve() { x.reply.Limit = x.limit - x.trailerSize() }

func (x *Exchange) trailerSize() (size int) {
	if x.hasEDNS {
		size += optOverhead + len(x.options)
	}
	if x.signature != nil {
		size += x.signature.Size()
	}
	return size
}

// finish returns the buffer given to begin, with the message after it.
func (x *Exchange) finish() []byte {
	if x.hasEDNS {
		options := x.options
		if size := x.reply.Size() + x.trailerSize() + optionHeader; x.padded && size <= x.limit {
			padding := min((paddingBlock-size%paddingBlock)%paddingBlock, x.limit-size)
			options = binary.BigEndian.AppendUint32(options, uint32(wire.OptionPadding)<<16|uint32(padding))
			options = append(options, make([]byte, padding)...)
			x.options = options[:len(x.options)]
		}
		opt := wire.EDNS{UDPSize: uint16(x.config.MaxUDPSize), HighRCode: uint8(x.RCode >> 4), DO: x.EDNS.DO, Options: wire.Options(view(options))}
		x.reply.Limit = wire.MaxMessage
		x.reply.Record(wire.Additional, opt.Record())
	}
	out, message := x.reply.Finish(x.Request.ID, x.Flags|x.RCode.Flags()), x.start
	if x.Transport != UDP {
		message += lengthPrefix
	}
	if x.signature != nil {
		out = x.signature.Sign(out, message, x.server.Now())
	}
	if x.Transport != UDP {
		binary.BigEndian.PutUint16(out[x.start:], uint16(len(out)-message))
	}
	return out
}
