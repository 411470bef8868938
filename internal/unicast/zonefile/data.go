package zonefile

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// dataReader turns the words of one record's data into wire form.
type dataReader struct {
	file *reader
	out  []byte
}

func (d *dataReader) read(file *reader, t wire.Type, words []word) (wire.Data, error) {
	d.file, d.out = file, d.out[:0]
	if len(words) > 0 && words[0] == (word{text: `\#`}) {
		return d.generic(t, words[1:])
	}
	format, ours := formats[t]
	if !ours {
		return d.delegate(t, words)
	}
	if err := checkQuoting(words); err != nil {
		return "", err
	}
	if err := d.fields(format, words); err != nil {
		return "", err
	}
	data := wire.Data(d.out)
	return data, cmp.Or(checkSize(data), checkDigest(t, data))
}

// checkQuoting refuses key="value", which some servers read as one string and others as two.
func checkQuoting(words []word) error {
	for i := 1; i < len(words); i++ {
		if words[i].joined && words[i].quoted != words[i-1].quoted {
			return fmt.Errorf(`%s has a quote inside a word: quote the whole string, and write \" within it`, joinWords(words[i-1:i+1]))
		}
	}
	return nil
}

func (d *dataReader) fields(format []field, words []word) error {
	for _, f := range format {
		switch {
		case len(words) == 0 && f.optional:
		case len(words) == 0:
			return fmt.Errorf("the %s is missing", f.name)
		case f.readAll != nil:
			if err := f.readAll(d, words); err != nil {
				return fmt.Errorf("%s: %w", f.name, err)
			}
			words = nil
		default:
			if err := f.read(d, words[0]); err != nil {
				return fmt.Errorf("%s %s: %w", f.name, quote(words[0].text), err)
			}
			words = words[1:]
		}
	}
	if len(words) == 0 {
		return nil
	}
	hint := ""
	if extra := words[0].text; strings.HasPrefix(extra, "#") || strings.HasPrefix(extra, "//") {
		hint = `; a comment starts with ";"`
	}
	return fmt.Errorf("unexpected %s after the %s%s", quote(words[0].text), format[len(format)-1].name, hint)
}

// generic reads \# LENGTH HEX. RFC 3597 §5.
func (d *dataReader) generic(t wire.Type, words []word) (wire.Data, error) {
	if err := d.fields([]field{one("length", number(2)), rest("data", (*dataReader).hex).orNothing()}, words); err != nil {
		return "", err
	}
	length, data := int(d.out[0])<<8|int(d.out[1]), wire.Data(d.out[2:])
	if length != len(data) {
		return "", fmt.Errorf("the length says %d bytes, but %d follow", length, len(data))
	}
	if d.file.copied {
		return data, CheckShape(t, data)
	}
	if t == wire.TypeTXT && data == "" { // RFC 1035 §3.3.14, RFC 6763 §6.1
		d.file.report.Warnf(d.file.at, `some servers refuse a TXT record of no strings; the usual way to say nothing is ""`)
	}
	return data, CheckData(t, data)
}

var libraryNoise = regexp.MustCompile(`dns: | at line: \d+:\d+$`)

// delegate has miekg/dns read the data.
func (d *dataReader) delegate(t wire.Type, words []word) (wire.Data, error) {
	switch _, known := dns.TypeToRR[uint16(t)]; {
	case !known || t == wire.TypeNULL:
		return "", errors.New(`this type's data must be written as \# LENGTH HEX`)
	case len(words) == 0 && t == typeAPL:
		return "", nil
	case len(words) == 0:
		return "", errors.New("the data is missing")
	}
	respell(t, words)
	origin := ""
	if d.file.origin != nil {
		origin = rrtext.Name(*d.file.origin)
	}
	parser := dns.NewZoneParser(strings.NewReader(". 0 IN TYPE"+strconv.Itoa(int(t))+" "+joinWords(words)+"\n"), origin, "")
	rr, _ := parser.Next()
	var record wire.Record
	err := parser.Err()
	if err == nil && rr != nil {
		record, err = rrtext.FromRR(rr)
	}
	if err != nil {
		cause := strings.Replace(err.Error(), "dns: : ", "bad value: ", 1)
		return "", errors.New(libraryNoise.ReplaceAllString(cause, ""))
	}
	return record.Data, CheckData(t, record.Data)
}

// respell puts keywords in the one letter case in which miekg/dns knows them.
func respell(t wire.Type, words []word) {
	for i, w := range words {
		switch {
		case t == typeCERT && i < 3:
			words[i].text = strings.ToUpper(w.text)
		case (t == wire.TypeSVCB || t == wire.TypeHTTPS) && i >= 2 && !w.quoted:
			key, _, _ := strings.Cut(w.text, "=")
			if strings.EqualFold(key, "mandatory") {
				key = w.text
			}
			words[i].text = strings.ToLower(key) + w.text[len(key):]
		}
	}
}
