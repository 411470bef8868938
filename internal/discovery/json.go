package discovery

import (
	"net/netip"

	"github.com/hail/hail/internal/safetext"
)

// InstanceJSON is an instance as the commands and the web page give it. Scripts depend on these names.
type InstanceJSON struct {
	Instance   string       `json:"instance"`
	Type       string       `json:"type"`
	Domain     string       `json:"domain"`
	Host       string       `json:"host"`
	Port       uint16       `json:"port"`
	TXT        []string     `json:"txt"`
	Addresses  []netip.Addr `json:"addresses"`
	Interfaces []string     `json:"interfaces"`
}

// JSON loses no byte of the instance, and has no null.
func (in *Instance) JSON() InstanceJSON {
	t := in.Type()
	object := InstanceJSON{
		Instance: safetext.Lossless(in.Label()), Type: safetext.EscapeInvalid(t.String()), Domain: safetext.EscapeInvalid(t.Domain.String()),
		Host: safetext.EscapeInvalid(in.SRV.Target.String()), Port: in.SRV.Port, TXT: []string{},
		Addresses: append([]netip.Addr{}, in.Addresses...), Interfaces: append([]string{}, in.Interfaces...),
	}
	for _, text := range TXTStrings(in.TXT) {
		object.TXT = append(object.TXT, safetext.Lossless(text))
	}
	return object
}
