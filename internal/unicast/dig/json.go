package dig

import (
	"cmp"
	"encoding/hex"
	"encoding/json"

	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

type jsonMessage struct {
	Server     string         `json:"server"`
	Protocol   string         `json:"protocol"`
	ID         uint16         `json:"id"`
	Status     string         `json:"status"`
	Flags      []string       `json:"flags"`
	Question   []jsonQuestion `json:"question"`
	Answer     []jsonRecord   `json:"answer"`
	Authority  []jsonRecord   `json:"authority"`
	Additional []jsonRecord   `json:"additional"`
	EDNS       *jsonEDNS      `json:"edns,omitempty"`
	DNSSEC     string         `json:"dnssec,omitempty"`
	Reason     string         `json:"dnssec_reason,omitempty"`
	TimeMS     int64          `json:"time_ms"`
	Size       int            `json:"size"`
}

type jsonQuestion struct {
	Name  string `json:"name"`
	Class string `json:"class"`
	Type  string `json:"type"`
}

type jsonRecord struct {
	jsonQuestion
	TTL  uint32 `json:"ttl"`
	Data string `json:"data"`
}

type jsonEDNS struct {
	Version uint8        `json:"version"`
	UDPSize uint16       `json:"udp_size"`
	DO      bool         `json:"do"`
	Options []jsonOption `json:"options"`
}

type jsonOption struct {
	Code wire.OptionCode `json:"code"`
	Hex  string          `json:"hex"`
}

func (p *printer) writeJSON(got response) {
	m := jsonMessage{
		Server: got.Server.Addr.String(), Protocol: got.Server.Protocol.String(), ID: got.ID, Status: got.RCode().String(),
		Flags: flagNames(got.Flags), Question: []jsonQuestion{}, TimeMS: got.took.Milliseconds(), Size: got.Size,
		Answer: p.jsonRecords(got.Answers), Authority: p.jsonRecords(got.Authority), Additional: p.jsonRecords(got.Additional),
	}
	for _, q := range got.Questions {
		m.Question = append(m.Question, jsonQuestion{rrtext.Name(q.Name), q.Class.String(), rrtext.Type(q.Type)})
	}
	if edns, ok := got.EDNS(); ok {
		m.EDNS = &jsonEDNS{edns.Version, edns.UDPSize, edns.DO, []jsonOption{}}
		for code, value := range edns.Options.All() {
			m.EDNS.Options = append(m.EDNS.Options, jsonOption{code, hex.EncodeToString([]byte(value))})
		}
	}
	if got.security.Verdict != 0 {
		m.DNSSEC = got.security.Verdict.String()
	}
	if got.security.Reason != nil {
		m.Reason = safetext.Escape(got.security.Reason.Error())
	}
	p.err = cmp.Or(p.err, json.NewEncoder(p.out).Encode(m))
}

func (p *printer) jsonRecords(records []wire.Record) []jsonRecord {
	list := []jsonRecord{}
	for _, r := range records {
		if !isPseudo(r) {
			list = append(list, jsonRecord{jsonQuestion{rrtext.Name(r.Name), r.Class.String(), rrtext.Type(r.Type)}, r.TTL, p.data(r)})
		}
	}
	return list
}
