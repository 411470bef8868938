package avahifiles

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/textfile"
)

// serviceGroup is one .service file: services that share a name.
type serviceGroup struct {
	name string
	// wildcards has %h in the name stand for the host's.
	wildcards bool
	// services and subtypes lack their Name.
	services []avahi.Service
	subtypes []avahi.Subtype
}

// element is any XML element, so that a misspelt one is an error and not a loss.
type element struct {
	XMLName  xml.Name
	Attrs    []xml.Attr `xml:",any,attr"`
	Text     string     `xml:",chardata"`
	Children []element  `xml:",any"`
	line     int
}

func (e *element) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	type plain element
	e.line, _ = d.InputPos()
	return d.DecodeElement((*plain)(e), &start)
}

func (e *element) name() string    { return strings.ToLower(e.XMLName.Local) }
func (e *element) trimmed() string { return strings.TrimSpace(e.Text) }

func (e *element) faultf(format string, args ...any) error {
	return &textfile.Error{Line: e.line, Err: fmt.Errorf("<%s>: %w", e.name(), fmt.Errorf(format, args...))}
}

// choice returns the index of the value of the element's one attribute. The first value is the default.
func (e *element) choice(attribute string, values ...string) (int, error) {
	chosen := 0
	for _, attr := range e.Attrs {
		if !strings.EqualFold(attr.Name.Local, attribute) {
			return 0, e.faultf("unknown attribute %s", attr.Name.Local)
		}
		for chosen = 0; !strings.EqualFold(values[chosen], strings.TrimSpace(attr.Value)); chosen++ {
			if chosen == len(values)-1 {
				return 0, e.faultf("%s is %q, and must be one of %s", attribute, attr.Value, strings.Join(values, ", "))
			}
		}
	}
	return chosen, nil
}

func readServiceFile(path string) (*serviceGroup, error) {
	text, err := textfile.ReadLoose(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	return parseServiceFile(path, text)
}

func parseServiceFile(path, text string) (*serviceGroup, error) {
	root, err := parseXML(text)
	group := &serviceGroup{}
	if err == nil {
		err = group.read(root)
	}
	if err == nil {
		return group, nil
	}
	fault := &textfile.Error{Err: err}
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		if fault.Line, fault.Err = syntax.Line, errors.New(syntax.Msg); syntax.Msg == "invalid UTF-8" {
			fault.Err = textfile.ErrNotUTF8
		}
	} else if located, ok := errors.AsType[*textfile.Error](err); ok {
		fault = located
	}
	fault.File = path
	return nil, fault
}

func parseXML(text string) (*element, error) {
	d := xml.NewDecoder(strings.NewReader(text))
	d.CharsetReader = func(declared string, in io.Reader) (io.Reader, error) {
		switch name := strings.ToLower(declared); {
		case utf8.ValidString(text): // as is all that had a byte-order mark, by now
			return in, nil
		case name == "iso-8859-1" || name == "latin1" || name == "windows-1252":
			return charmap.Windows1252.NewDecoder().Reader(in), nil
		}
		return nil, textfile.ErrNotUTF8
	}
	var root, second element
	if err := d.Decode(&root); errors.Is(err, io.EOF) {
		return nil, errors.New("the file has no <service-group>")
	} else if err != nil {
		return nil, err
	}
	if err := d.Decode(&second); !errors.Is(err, io.EOF) {
		return nil, cmp.Or(err, second.faultf("a file holds only one <service-group>"))
	}
	return &root, nil
}

func (g *serviceGroup) read(root *element) error {
	if root.name() != "service-group" {
		return root.faultf("the outermost element must be <service-group>")
	}
	for _, e := range root.Children {
		var err error
		switch e.name() {
		case "name":
			var replace int
			replace, err = e.choice("replace-wildcards", "no", "yes")
			g.name, g.wildcards = e.trimmed(), replace == 1
		case "service":
			err = g.readService(&e)
		default:
			err = e.faultf("no such element inside <service-group>")
		}
		if err != nil {
			return err
		}
	}
	if g.name == "" || len(g.services) == 0 {
		return root.faultf("it needs a <name> and a <service>")
	}
	return nil
}

func (g *serviceGroup) readService(service *element) error {
	protocol, err := service.choice("protocol", "any", "ipv4", "ipv6")
	var svc avahi.Service
	svc.Place = avahi.Place{Interface: avahi.AnyInterface, Protocol: avahi.AnyProtocol + avahi.Protocol(protocol)}
	var subtypes []avahi.Subtype
	for _, e := range service.Children {
		if e.name() != "subtype" {
			err = cmp.Or(err, readField(&svc, &e))
			continue
		}
		sub := avahi.Subtype{Subtype: e.trimmed()}
		if subtypes = append(subtypes, sub); sub.Check() != nil {
			err = cmp.Or(err, e.faultf("%w", sub.Check()))
		}
	}
	if err != nil {
		return err
	}
	trial := svc
	trial.Name = "any"
	if err := trial.Check(); err != nil {
		return service.faultf("%w", err)
	}
	for _, sub := range subtypes {
		sub.Placement, sub.ServiceID = svc.Placement, svc.ServiceID
		g.subtypes = append(g.subtypes, sub)
	}
	g.services = append(g.services, svc)
	return nil
}

func readField(svc *avahi.Service, e *element) error {
	if len(e.Children) > 0 {
		return e.Children[0].faultf("no such element inside <%s>", e.name())
	}
	switch e.name() {
	case "type":
		svc.Type = e.trimmed()
	case "domain-name":
		svc.Domain = e.trimmed()
	case "host-name":
		svc.Host = e.trimmed()
	case "port":
		port, err := strconv.ParseUint(cmp.Or(e.trimmed(), "0"), 10, 16)
		if err != nil {
			return e.faultf("%q is not a number from 0 to 65535", e.trimmed())
		}
		svc.Port = uint16(port)
	case "txt-record":
		text, err := readTXT(e)
		svc.TXT = append(svc.TXT, text)
		return err
	default:
		return e.faultf("no such element inside <service>")
	}
	return nil
}

// readTXT keeps the spaces of a text, which may be part of its value.
func readTXT(e *element) ([]byte, error) {
	format, err := e.choice("value-format", "text", "binary-hex", "binary-base64")
	key, value, hasValue := strings.Cut(e.trimmed(), "=")
	if format == 0 || !hasValue {
		return []byte(e.Text), err
	}
	decode := []func(string) ([]byte, error){1: hex.DecodeString, 2: base64.StdEncoding.DecodeString}[format]
	decoded, err := decode(value)
	if err != nil {
		return nil, e.faultf("the value of %q: %w", key, err)
	}
	return append([]byte(key+"="), decoded...), nil
}
