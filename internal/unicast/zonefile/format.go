package zonefile

import "github.com/hail/hail/internal/wire"

const (
	typeWKS     wire.Type = 11
	typeX25     wire.Type = 19
	typeISDN    wire.Type = 20
	typeNSAP    wire.Type = 22
	typeSIG     wire.Type = 24
	typeGPOS    wire.Type = 27
	typeNXT     wire.Type = 30
	typeCERT    wire.Type = 37
	typeAPL     wire.Type = 42
	typeCDS     wire.Type = 59
	typeCDNSKEY wire.Type = 60
	typeCSYNC   wire.Type = 62
	typeSPF     wire.Type = 99
	typeUINFO   wire.Type = 100
	typeDLV     wire.Type = 32769
)

// olderTypes are those that miekg/dns has no name for.
var olderTypes = map[string]wire.Type{"WKS": typeWKS, "NSAP": typeNSAP}

// field is one part of a record's data.
type field struct {
	name string
	// read encodes one word. A field that takes all the words left has readAll instead.
	read    func(*dataReader, word) error
	readAll func(*dataReader, []word) error
	// optional fields may be left out.
	optional bool
}

func one(name string, read func(*dataReader, word) error) field { return field{name: name, read: read} }

func rest(name string, read func(*dataReader, []word) error) field {
	return field{name: name, readAll: read}
}

func (f field) orNothing() field {
	f.optional = true
	return f
}

// formats lists the types that are read here rather than by miekg/dns.
var formats = func() map[wire.Type][]field {
	var (
		u8, u16, u32 = number(1), number(2), number(4)
		name         = (*dataReader).name
		text         = (*dataReader).text
		seconds      = (*dataReader).seconds

		target    = []field{one("target", name)}
		exchanger = []field{one("preference", u16), one("host", name)}
		texts     = []field{rest("text", (*dataReader).texts)}
		types     = rest("types", (*dataReader).types).orNothing()
		algorithm = one("algorithm", (*dataReader).algorithm)
		digest    = []field{one("key tag", u16), algorithm, one("digest type", (*dataReader).digestType), rest("digest", (*dataReader).hex)}
		key       = []field{one("flags", u16), one("protocol", u8), algorithm, rest("key", (*dataReader).base64)}
		hashing   = []field{one("hash algorithm", u8), one("flags", u8), one("iterations", u16), one("salt", (*dataReader).salt)}
	)
	return map[wire.Type][]field{
		wire.TypeA:     {one("address", (*dataReader).ipv4)},
		wire.TypeAAAA:  {one("address", (*dataReader).ipv6)},
		wire.TypeNS:    target,
		wire.TypeCNAME: target,
		wire.TypeDNAME: target,
		wire.TypePTR:   target,
		wire.TypeMX:    exchanger,
		wire.TypeSRV:   {one("priority", u16), one("weight", u16), one("port", u16), one("target", name)},
		wire.TypeSOA: {
			one("primary", name), one("mailbox", name), one("serial", u32),
			one("refresh", seconds), one("retry", seconds), one("expire", seconds), one("minimum", seconds),
		},

		// miekg/dns splits, joins or drops the strings of these without a word.
		wire.TypeTXT:   texts,
		typeSPF:        texts,
		wire.TypeHINFO: {one("CPU", text), one("system", text)},
		typeX25:        {one("address", text)},
		typeUINFO:      {one("text", text)},
		typeISDN:       {one("address", text), one("subaddress", text).orNothing()},
		typeGPOS:       {one("longitude", text), one("latitude", text), one("altitude", text)},
		wire.TypeURI:   {one("priority", u16), one("weight", u16), one("target", (*dataReader).longText)},
		wire.TypeCAA:   {one("flags", u8), one("tag", (*dataReader).tag), one("value", (*dataReader).longText)},
		wire.TypeNAPTR: {
			one("order", u16), one("preference", u16), one("flags", text), one("service", text),
			one("expression", text), one("replacement", name),
		},

		wire.TypeDS:         digest,
		typeCDS:             digest,
		typeDLV:             digest,
		wire.TypeDNSKEY:     key,
		typeCDNSKEY:         key,
		wire.TypeKEY:        {key[0], key[1], key[2], key[3].orNothing()},
		wire.TypeNSEC:       {one("next name", name), types},
		wire.TypeNSEC3PARAM: hashing,
		wire.TypeNSEC3:      append(hashing, one("next hash", (*dataReader).hash), types),
		typeCSYNC:           {one("serial", u32), one("flags", u16), types},
		wire.TypeRRSIG: {
			one("type covered", (*dataReader).recordType), algorithm, one("labels", u8), one("original TTL", seconds),
			one("expiration", (*dataReader).date), one("inception", (*dataReader).date), one("key tag", u16),
			one("signer", name), rest("signature", (*dataReader).base64),
		},

		wire.TypeLOC: {rest("position", (*dataReader).location)},
		typeWKS:      {one("address", (*dataReader).ipv4), one("protocol", (*dataReader).protocol), rest("ports", (*dataReader).ports).orNothing()},
		typeNSAP:     {one("address", (*dataReader).nsap)},
	}
}()
