package wire_test

import (
	"strings"
	"testing"

	"github.com/hail/hail/internal/wire"
)

func TestATransferEndsWithItsLastMessageOnly(t *testing.T) {
	// A digit is an SOA with that serial, a letter any other record, and a blank starts a message.
	for asked, replies := range map[wire.Type][]string{
		wire.TypeA:    {"a"},
		wire.TypeAXFR: {"2ab2", "2 a b 2", "2 2", "a", ""},
		wire.TypeIXFR: {"2", "2a b2", "21a2 b2", "22"},
	} {
		for _, reply := range replies {
			transfer := wire.WatchTransfer(&wire.Message{Questions: []wire.Question{{Type: asked}}})
			messages := strings.Split(reply, " ")
			for i, records := range messages {
				var m wire.Message
				for _, c := range records {
					m.Answers = append(m.Answers, wire.Record{Type: wire.TypeTXT, Data: wire.Data(c)})
					if c <= '9' {
						m.Answers[len(m.Answers)-1].Type = wire.TypeSOA
					}
				}
				if ends := transfer.Ends(&m); ends != (i == len(messages)-1) {
					t.Errorf("%v %q: message %d ends it: %v", asked, reply, i, ends)
				}
			}
		}
	}
}
