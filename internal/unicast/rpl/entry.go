package rpl

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// Entry is a message as a scenario writes it: a query, a mock reply or an expectation.
type Entry struct {
	Match             Match
	CopyID, CopyQuery bool

	Flags     wire.Flags // the single bits only
	DO        bool
	Opcode    wire.Opcode
	RCode     wire.RCode
	HasRCode  bool
	Questions []wire.Question
	// Answers has one list, and one more for each EXTRA_PACKET.
	Answers               [][]wire.Record
	Authority, Additional []wire.Record
	Options               wire.Options // HEX_EDNSDATA
}

// Match is a set of MATCH words.
type Match uint32

// The MATCH words.
const (
	MatchOpcode Match = 1 << iota
	MatchQName
	MatchQType
	MatchSubdomain
	MatchRCode
	MatchFlags
	MatchAnswer
	MatchAuthority
	MatchAdditional
	MatchTTL
	MatchAD
	MatchCD
	MatchDO
	MatchRD
	MatchEDNSData
	MatchTCP
	MatchUDP
	MatchMockClient
	MatchServerCookie
	MatchExtraPackets
	MatchAnyAnswer
	MatchConnectionClosed
)

var matchWords = map[string]Match{
	"OPCODE": MatchOpcode, "QNAME": MatchQName, "QTYPE": MatchQType, "QUESTION": MatchQName | MatchQType,
	"SUBDOMAIN": MatchSubdomain, "RCODE": MatchRCode, "FLAGS": MatchFlags,
	"ANSWER": MatchAnswer, "AUTHORITY": MatchAuthority, "ADDITIONAL": MatchAdditional, "TTL": MatchTTL,
	"ALL": MatchOpcode | MatchQName | MatchQType | MatchRCode | MatchFlags | MatchAnswer | MatchAuthority | MatchAdditional,
	"AD":  MatchAD, "CD": MatchCD, "DO": MatchDO, "RD": MatchRD, "EDNSDATA": MatchEDNSData,
	"TCP": MatchTCP, "UDP": MatchUDP, "MOCK_CLIENT": MatchMockClient, "SERVER_COOKIE": MatchServerCookie,
	"EXTRA_PACKETS": MatchExtraPackets, "ANY_ANSWER": MatchAnyAnswer, "CONNECTION_CLOSED": MatchConnectionClosed,
}

// Has reports whether any of words is in the set.
func (m Match) Has(words Match) bool { return m&words != 0 }

// Query returns the entry as a query. With MOCK_CLIENT its ID is 0 and it has no OPT.
func (e *Entry) Query(id uint16) *wire.Message {
	query := e.message(e.Flags & (wire.FlagRD | wire.FlagAD | wire.FlagCD))
	if !e.Match.Has(MatchMockClient) {
		query.ID = id
		// OPT goes first, since a TSIG must stay last. RFC 8945 §5.1.
		opt := wire.EDNS{UDPSize: wire.SafeUDPSize, DO: e.DO, Options: e.Options}
		query.Additional = slices.Insert(query.Additional, 0, opt.Record())
	}
	return query
}

func (e *Entry) reply(query *wire.Message) *wire.Message {
	reply := e.message(e.Flags | e.RCode.Flags())
	if e.CopyID {
		reply.ID = query.ID
	}
	if e.CopyQuery {
		reply.Questions = query.Questions
	}
	if _, ok := query.EDNS(); ok {
		reply.SetEDNS(wire.EDNS{UDPSize: wire.SafeUDPSize, HighRCode: uint8(e.RCode >> 4), DO: e.DO, Options: e.Options})
	}
	return reply
}

func (e *Entry) message(flags wire.Flags) *wire.Message {
	return &wire.Message{
		Flags: flags | e.Opcode.Flags(), Questions: slices.Clone(e.Questions), Answers: slices.Clone(e.Answers[0]),
		Authority: slices.Clone(e.Authority), Additional: slices.Clone(e.Additional),
	}
}
