package ipc

import (
	"encoding/binary"
	"errors"
)

// ErrUnknownOp is the fault of a message whose kind this package does not know.
var ErrUnknownOp = errors.New("unknown operation")

// Prefix is how a request on a busy socket says where its status should go.
type Prefix uint8

// The forms of prefix.
const (
	NoPrefix Prefix = iota
	// PathPrefix names a Unix socket. An empty path means a passed descriptor.
	PathPrefix
	// PortPrefix names a TCP port of 127.0.0.1.
	PortPrefix
)

// Request is a message from a client. Each op uses only some of the fields.
type Request struct {
	Header
	Prefix     Prefix
	StatusPath string
	StatusPort uint16

	Flags     Flags
	Interface Interface
	Service
	Record
	Host string
	// Port is a service's, the internal one of a mapping, or the one that OpGetPID asks about.
	Port         uint16
	ExternalPort uint16
	Protocol     Protocol
	Property     string
	PID          uint32
	TLVs         []TLV
	// Unknown is the body of an op that this package does not know.
	Unknown string
}

// TakesPrefix reports whether a request with this header has a prefix when its socket is busy.
func (h Header) TakesPrefix() bool {
	return h.Op != OpCancel && h.Op != OpSendBPF && h.Options&NoStatus == 0
}

// ParseRequest decodes a body. After [ErrField] or [ErrUnknownOp] the prefix is
// still sound, so the client can be told; after [ErrFraming] it cannot.
func ParseRequest(h Header, prefix Prefix, body []byte) (Request, error) {
	r, c := Request{Header: h, Prefix: prefix}, codec{bytes: body, decoding: true}
	if r.prefix(&c); c.err != nil {
		return r, ErrFraming
	}
	rest, size := c.bytes, len(c.bytes)
	if !r.fields(&c) {
		r.Unknown = string(rest)
		return r, ErrUnknownOp
	}
	if c.err != nil {
		var least codec
		if (&Request{Header: h}).fields(&least); size < len(least.bytes) {
			return r, ErrFraming
		}
		return r, c.err
	}
	// Bytes that are not a whole TLV are ignored, like any others after the last field.
	for h.Options&TrailingTLVs != 0 && c.err == nil {
		var tlv TLV
		if tlv.fields(&c); c.err == nil {
			r.TLVs = append(r.TLVs, tlv)
		}
	}
	return r, nil
}

// Append encodes r after b.
func (r Request) Append(b []byte) ([]byte, error) {
	c := r.begin(b)
	r.prefix(&c)
	if known := c.bytes; !r.fields(&c) {
		known = append(known, r.Unknown...)
		c.bytes = known
	}
	for _, tlv := range r.TLVs {
		tlv.fields(&c)
	}
	return c.end()
}

// Word returns the value of a 32-bit attribute.
func (r *Request) Word(kind TLVType) (uint32, bool) {
	for _, tlv := range r.TLVs {
		if tlv.Type == kind && len(tlv.Value) == 4 {
			return binary.BigEndian.Uint32([]byte(tlv.Value)), true
		}
	}
	return 0, false
}

func (t *TLV) fields(c *codec) {
	short(c, &t.Type)
	blob(c, &t.Value)
}

func (r *Request) prefix(c *codec) {
	switch r.Prefix {
	case PathPrefix:
		c.text(&r.StatusPath, shortString)
	case PortPrefix:
		short(c, &r.StatusPort)
	case NoPrefix:
	}
}

// fields reports false for an op that it does not know.
func (r *Request) fields(c *codec) bool {
	switch r.Op {
	case OpConnection, OpCancel:
	case OpGetProperty:
		c.text(&r.Property, shortString)
	case OpGetPID:
		short(c, &r.Port)
		c.raw(make([]byte, 2))
	case OpDelegate:
		word(c, &r.PID)
	case OpRemoveRecord, OpSendBPF:
		word(c, &r.Flags)
	case OpAddRecord:
		word(c, &r.Flags)
		short(c, &r.Type)
		r.content(c)
	case OpUpdateRecord:
		word(c, &r.Flags)
		r.content(c)
	case OpSetDomain:
		word(c, &r.Flags)
		c.text(&r.Domain, longString)
	case OpRelease:
		word(c, &r.Flags)
		r.Service.fields(c)
	default:
		word(c, &r.Flags)
		word(c, &r.Interface)
		return r.fieldsAfterInterface(c)
	}
	return true
}

func (r *Request) fieldsAfterInterface(c *codec) bool {
	switch r.Op {
	case OpEnumerateDomains:
	case OpRegisterRecord:
		r.question(c)
		r.content(c)
	case OpRegisterService:
		r.Service.fields(c)
		c.text(&r.Host, longString)
		short(c, &r.Port)
		blob(c, &r.Data)
	case OpBrowse:
		c.text(&r.RegType, longString)
		c.text(&r.Domain, longString)
	case OpResolve:
		r.Service.fields(c)
	case OpQuery:
		r.question(c)
	case OpReconfirm:
		r.question(c)
		blob(c, &r.Data)
	case OpPortMapping:
		word(c, &r.Protocol)
		short(c, &r.Port)
		short(c, &r.ExternalPort)
		word(c, &r.TTL)
	case OpAddressLookup:
		word(c, &r.Protocol)
		c.text(&r.Name, longString)
	default:
		return false
	}
	return true
}
