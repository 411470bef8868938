package zonefile

import (
	"encoding/base32"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/wire"
)

// number reads an unsigned number of so many bytes.
func number(size int) func(*dataReader, word) error {
	return func(d *dataReader, w word) error {
		value, err := strconv.ParseUint(w.text, 10, 8*size)
		if err != nil {
			return fmt.Errorf("not a number from 0 to %d", uint64(1)<<(8*size)-1)
		}
		for i := size - 1; i >= 0; i-- {
			d.out = append(d.out, byte(value>>(8*i)))
		}
		return nil
	}
}

func (d *dataReader) mnemonic(w word, known map[string]uint8) error {
	if value, ok := known[strings.ToUpper(w.text)]; ok {
		d.out = append(d.out, value)
	} else if number(1)(d, w) != nil {
		return errors.New("neither a known name nor a number from 0 to 255")
	}
	return nil
}

var (
	digestTypes = map[string]uint8{"SHA1": 1, "SHA-1": 1, "SHA256": 2, "SHA-256": 2, "GOST": 3, "SHA384": 4, "SHA-384": 4}
	protocols   = map[string]uint8{"TCP": 6, "UDP": 17}
	// services are the ones that WKS records named while they were in use.
	services = map[string]uint64{
		"ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25, "domain": 53, "tftp": 69,
		"finger": 79, "http": 80, "pop3": 110, "nntp": 119, "ntp": 123, "https": 443,
	}
)

func (d *dataReader) algorithm(w word) error  { return d.mnemonic(w, dns.StringToAlgorithm) }
func (d *dataReader) digestType(w word) error { return d.mnemonic(w, digestTypes) }
func (d *dataReader) protocol(w word) error   { return d.mnemonic(w, protocols) }

func (d *dataReader) seconds(w word) error {
	value, err := parseSeconds(w.text, math.MaxUint32)
	d.out = binary.BigEndian.AppendUint32(d.out, value)
	return err
}

// date reads YYYYMMDDHHmmSS, or seconds since 1970. RFC 4034 §3.2.
func (d *dataReader) date(w word) error {
	if at, err := time.Parse("20060102150405", w.text); err == nil {
		d.out = binary.BigEndian.AppendUint32(d.out, uint32(at.Unix()))
	} else if number(4)(d, w) != nil {
		return errors.New("not a time written as YYYYMMDDHHmmSS")
	}
	return nil
}

func (d *dataReader) name(w word) error {
	name, err := d.file.name(w)
	d.out = name.AppendWire(d.out)
	return err
}

func (d *dataReader) ipv4(w word) error {
	addr, err := netip.ParseAddr(w.text)
	if err != nil || !addr.Is4() {
		return errors.New("not an IPv4 address: four numbers up to 255, without leading zeros")
	}
	d.out, err = addr.AppendBinary(d.out)
	return err
}

func (d *dataReader) ipv6(w word) error {
	addr, err := netip.ParseAddr(w.text)
	if err != nil || !addr.Is6() || addr.Zone() != "" {
		return errors.New("not an IPv6 address")
	}
	d.out, err = addr.AppendBinary(d.out)
	return err
}

// longText reads a string that runs to the end of the data, and so has no length byte.
func (d *dataReader) longText(w word) (err error) {
	d.out, err = appendUnescaped(d.out, w.text)
	return err
}

// counted puts a length byte before what read writes.
func (d *dataReader) counted(read func() error) error {
	start := len(d.out)
	d.out = append(d.out, 0)
	if err := read(); err != nil {
		return err
	}
	length := len(d.out) - start - 1
	if length > wire.MaxString {
		return fmt.Errorf("a string of %d bytes, where the most is %d", length, wire.MaxString)
	}
	d.out[start] = byte(length)
	return nil
}

func (d *dataReader) text(w word) error { return d.counted(func() error { return d.longText(w) }) }

func (d *dataReader) texts(words []word) error {
	for _, w := range words {
		if err := d.text(w); err != nil {
			return fmt.Errorf("%s: %w", quote(w.text), err)
		}
	}
	return nil
}

// decode reads words that together are binary data in some encoding.
func (d *dataReader) decode(words []word, appendDecoded func(out, text []byte) ([]byte, error)) (err error) {
	var text []byte
	for _, w := range words {
		text = append(text, w.text...)
	}
	before := len(d.out)
	if d.out, err = appendDecoded(d.out, text); err == nil && len(d.out) == before {
		return errors.New("it is empty")
	}
	return err
}

func (d *dataReader) hex(words []word) error {
	err := d.decode(words, hex.AppendDecode)
	if bad, ok := errors.AsType[hex.InvalidByteError](err); ok {
		return fmt.Errorf("%q is not a hex digit", rune(bad))
	} else if errors.Is(err, hex.ErrLength) {
		return errors.New("an odd number of hex digits")
	}
	return err
}

func (d *dataReader) base64(words []word) error {
	return d.decode(words, base64.StdEncoding.AppendDecode)
}

// salt reads hex, or "-" for none. RFC 5155 §3.3.
func (d *dataReader) salt(w word) error {
	if w.text == "-" {
		d.out = append(d.out, 0)
		return nil
	}
	return d.counted(func() error { return d.hex([]word{w}) })
}

func (d *dataReader) hash(w word) error {
	w.text = strings.ToUpper(w.text)
	return d.counted(func() error {
		return d.decode([]word{w}, base32.HexEncoding.WithPadding(base32.NoPadding).AppendDecode)
	})
}

func (d *dataReader) tag(w word) error {
	if w.text == "" { // RFC 8659 §4.1
		return errors.New("it is empty")
	}
	return d.text(w)
}

// nsap reads 0x and hex digits, among which dots mean nothing. RFC 1706 §7.
func (d *dataReader) nsap(w word) error {
	digits, ok := strings.CutPrefix(strings.ToLower(w.text), "0x")
	if !ok {
		return errors.New("does not start with 0x")
	}
	return d.hex([]word{{text: strings.ReplaceAll(digits, ".", "")}})
}

func (d *dataReader) recordType(w word) error {
	t, err := parseType(w.text)
	d.out = binary.BigEndian.AppendUint16(d.out, uint16(t))
	return err
}

func (d *dataReader) types(words []word) (err error) {
	types := make([]wire.Type, len(words))
	for i, w := range words {
		if types[i], err = parseType(w.text); err != nil {
			return err
		}
	}
	afterRoot := wire.NSECData(wire.Name{}, wire.NewTypeBitmap(types...))[1:]
	d.out = append(d.out, afterRoot...)
	return nil
}

// ports writes one bit for each port. RFC 1035 §3.4.2.
func (d *dataReader) ports(words []word) error {
	start := len(d.out)
	for _, w := range words {
		port, err := strconv.ParseUint(w.text, 10, 16)
		if err != nil {
			if port = services[strings.ToLower(w.text)]; port == 0 {
				return fmt.Errorf("%s is not a port number", quote(w.text))
			}
		}
		at := start + int(port/8)
		d.out = append(d.out, make([]byte, max(0, at+1-len(d.out)))...)
		d.out[at] |= 0x80 >> (port % 8)
	}
	return nil
}
