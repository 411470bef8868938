package cli

import (
	"net/netip"
	"strings"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/monitor"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// packetJSON is a line of "monitor --json". Scripts depend on the names in this file.
type packetJSON struct {
	Event           string            `json:"event"`
	Time            time.Time         `json:"time"`
	Interface       string            `json:"interface,omitempty"`
	Source          netip.Addr        `json:"source"`
	SourcePort      uint16            `json:"source_port"`
	Destination     netip.Addr        `json:"destination"`
	DestinationPort uint16            `json:"destination_port"`
	IPTTL           uint8             `json:"ip_ttl"`
	Bytes           int               `json:"bytes"`
	Kind            string            `json:"kind"`
	ID              uint16            `json:"id"`
	Flags           []string          `json:"flags"`
	Questions       []questionJSON    `json:"questions"`
	Answers         []heardRecordJSON `json:"answers"`
	Authority       []heardRecordJSON `json:"authority"`
	Additional      []heardRecordJSON `json:"additional"`
	Notes           []string          `json:"notes,omitempty"`
	Malformed       string            `json:"malformed,omitempty"`
}

type subjectJSON struct {
	Name  string `json:"name"`
	Type  string `json:"type"`
	Class string `json:"class"`
}

type questionJSON struct {
	subjectJSON
	Unicast bool `json:"unicast"`
}

type heardRecordJSON struct {
	subjectJSON
	TTL   uint32   `json:"ttl"`
	Flush bool     `json:"flush"`
	Data  string   `json:"data"`
	TXT   []string `json:"txt,omitempty"`
}

func newPacketJSON(m *monitor.Message) packetJSON {
	line := packetJSON{
		Event: "packet", Time: m.Time.UTC(), Interface: safetext.EscapeInvalid(m.Interface),
		Source: m.Source.Addr(), SourcePort: m.Source.Port(), Destination: m.Destination.Addr(), DestinationPort: m.Destination.Port(),
		IPTTL: m.HopLimit, Bytes: m.Size(), Kind: m.Kind.String(), ID: m.ID, Flags: []string{}, Questions: []questionJSON{},
		Answers: heardRecords(m.Answers), Authority: heardRecords(m.Authority), Additional: heardRecords(m.Additional),
		Notes: m.Notes, Malformed: faultText(m.Fault),
	}
	for _, flag := range m.Flags.Names() {
		line.Flags = append(line.Flags, strings.ToLower(flag))
	}
	for _, q := range m.Questions {
		line.Questions = append(line.Questions, questionJSON{subjectJSON{nameText(q.Name), rrtext.Type(q.Type), q.Class.String()}, q.UnicastResponse})
	}
	return line
}

func heardRecords(records []wire.Record) []heardRecordJSON {
	list := make([]heardRecordJSON, len(records))
	for i, r := range records {
		list[i] = heardRecordJSON{
			subjectJSON: subjectJSON{nameText(r.Name), rrtext.Type(r.Type), r.Class.String()},
			TTL:         r.TTL, Flush: r.CacheFlush, Data: safetext.EscapeInvalid(dataText(r)),
		}
		if r.Type == wire.TypeTXT {
			for _, text := range discovery.TXTStrings(r.Data) {
				list[i].TXT = append(list[i].TXT, safetext.Lossless(text))
			}
		}
	}
	return list
}

func faultText(fault error) string {
	if fault == nil {
		return ""
	}
	return fault.Error()
}

// summaryJSON is the last line.
type summaryJSON struct {
	Event string `json:"event"`
	countsJSON
	Seconds  float64      `json:"seconds"`
	Dropped  uint64       `json:"dropped"`
	Unlisted int64        `json:"unlisted"`
	Senders  []senderJSON `json:"senders"`
}

type countsJSON struct {
	Packets   int64 `json:"packets"`
	Bytes     int64 `json:"bytes"`
	Queries   int64 `json:"queries"`
	Responses int64 `json:"responses"`
	Malformed int64 `json:"malformed"`
}

type senderJSON struct {
	Address   netip.Addr `json:"address"`
	Interface string     `json:"interface,omitempty"`
	Host      string     `json:"host,omitempty"`
	countsJSON
	Fault string `json:"fault,omitempty"`
}

func newSummaryJSON(s *monitor.Summary, dropped uint64) summaryJSON {
	line := summaryJSON{
		Event: "summary", countsJSON: countsJSON(s.Counts), Seconds: s.Last.Sub(s.First).Seconds(),
		Dropped: dropped, Unlisted: s.Unlisted.Packets, Senders: []senderJSON{},
	}
	for _, sender := range s.Senders() {
		line.Senders = append(line.Senders, senderJSON{
			Address: sender.Address, Interface: safetext.EscapeInvalid(sender.Interface), Host: textIf(!sender.Host.IsRoot(), nameText(sender.Host)),
			countsJSON: countsJSON(sender.Counts), Fault: faultText(sender.Fault),
		})
	}
	return line
}
