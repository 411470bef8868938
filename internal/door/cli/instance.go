package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/wire"
)

// instanceJSON is a line of "browse --json". Scripts depend on these names.
type instanceJSON struct {
	Event string `json:"event,omitempty"`
	discovery.InstanceJSON
}

func newInstanceJSON(event string, in *discovery.Instance) instanceJSON {
	return instanceJSON{event, in.JSON()}
}

func nameText(name wire.Name) string { return safetext.EscapeInvalid(name.String()) }

// printJSONLine writes one line in one call. It escapes more than JSON must,
// because the line may well end up on a terminal.
func printJSONLine[T any](w io.Writer, value T) error {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := io.WriteString(w, safetext.EscapeJSON(strings.TrimSuffix(line.String(), "\n"))+"\n")
	return err
}

func addressesText(addresses []netip.Addr) string {
	texts := make([]string, len(addresses))
	for i, addr := range addresses {
		texts[i] = addr.String()
	}
	return strings.Join(texts, " ")
}

func endpointText(in *discovery.Instance) string {
	return safetext.Escape(fmt.Sprintf("%s:%d", strings.TrimSuffix(in.SRV.Target.String(), "."), in.SRV.Port))
}

// txtTexts quotes each string that would otherwise be hard to tell from its neighbours.
func txtTexts(in *discovery.Instance) []string {
	texts := discovery.TXTStrings(in.TXT)
	for i, text := range texts {
		if quoted := strconv.Quote(text); len(quoted) != len(text)+2 || strings.Contains(text, " ") {
			texts[i] = quoted
		}
	}
	return texts
}

// instanceColumns are the name, type, endpoint, addresses and TXT, each safe to print.
func instanceColumns(in *discovery.Instance) []string {
	return []string{
		safetext.Escape(in.Label()), safetext.Escape(in.Type().String()), endpointText(in),
		addressesText(in.Addresses), strings.Join(txtTexts(in), " "),
	}
}
