package web

import (
	"cmp"
	"strings"

	"github.com/hail/hail/internal/servicetype"
	"github.com/hail/hail/internal/wire"
)

type txtView []string

// value goes by the first string with that key, whatever its case. RFC 6763 §6.4.
func (t txtView) value(key string) string {
	for _, text := range t {
		if name, value, _ := strings.Cut(text, "="); wire.EqualFold(name, key) {
			return value
		}
	}
	return ""
}

// titleOf is the name that the device's owner would know. Some types keep a serial number in the instance's.
func titleOf(label, serviceType string, txt txtView) string {
	var title string
	switch serviceType {
	case "_googlecast._tcp":
		title = txt.value("fn")
	case "_amzn-wplay._tcp":
		title = txt.value("n")
	case "_esphomelib._tcp":
		title = txt.value("friendly_name")
	case "_raop._tcp", "_sonos._tcp":
		_, title, _ = strings.Cut(label, "@")
	case "_workstation._tcp":
		title, _, _ = strings.Cut(label, " [")
	}
	return cmp.Or(title, label)
}

func modelOf(k servicetype.Kind, txt txtView) string {
	switch {
	case k.Type == "_raop._tcp": // whose md lists kinds of metadata
		return txt.value("am")
	case k.Category == servicetype.Printer:
		return txt.value("ty")
	}
	return cmp.Or(txt.value("model"), txt.value("md"))
}
