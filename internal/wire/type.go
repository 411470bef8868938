package wire

import (
	"strconv"
	"strings"
)

// Type is a record's type.
type Type uint16

// The types that hail treats specially or prints by name. Any other is carried as bytes.
const (
	TypeA          Type = 1
	TypeNS         Type = 2
	TypeMD         Type = 3
	TypeMF         Type = 4
	TypeCNAME      Type = 5
	TypeSOA        Type = 6
	TypeMB         Type = 7
	TypeMG         Type = 8
	TypeMR         Type = 9
	TypeNULL       Type = 10
	TypePTR        Type = 12
	TypeHINFO      Type = 13
	TypeMINFO      Type = 14
	TypeMX         Type = 15
	TypeTXT        Type = 16
	TypeRP         Type = 17
	TypeAFSDB      Type = 18
	TypeRT         Type = 21
	TypeKEY        Type = 25
	TypePX         Type = 26
	TypeAAAA       Type = 28
	TypeLOC        Type = 29
	TypeSRV        Type = 33
	TypeNAPTR      Type = 35
	TypeKX         Type = 36
	TypeDNAME      Type = 39
	TypeOPT        Type = 41
	TypeDS         Type = 43
	TypeSSHFP      Type = 44
	TypeRRSIG      Type = 46
	TypeNSEC       Type = 47
	TypeDNSKEY     Type = 48
	TypeNSEC3      Type = 50
	TypeNSEC3PARAM Type = 51
	TypeTLSA       Type = 52
	TypeSVCB       Type = 64
	TypeHTTPS      Type = 65
	TypeTKEY       Type = 249
	TypeTSIG       Type = 250
	TypeIXFR       Type = 251
	TypeAXFR       Type = 252
	TypeANY        Type = 255
	TypeURI        Type = 256
	TypeCAA        Type = 257
)

var typeNames = map[Type]string{
	TypeA: "A", TypeNS: "NS", TypeMD: "MD", TypeMF: "MF", TypeCNAME: "CNAME", TypeSOA: "SOA",
	TypeMB: "MB", TypeMG: "MG", TypeMR: "MR", TypeNULL: "NULL", TypePTR: "PTR", TypeHINFO: "HINFO",
	TypeMINFO: "MINFO", TypeMX: "MX", TypeTXT: "TXT", TypeRP: "RP", TypeAFSDB: "AFSDB", TypeRT: "RT",
	TypeKEY: "KEY", TypePX: "PX", TypeAAAA: "AAAA", TypeLOC: "LOC", TypeSRV: "SRV", TypeNAPTR: "NAPTR",
	TypeKX: "KX", TypeDNAME: "DNAME", TypeOPT: "OPT", TypeDS: "DS", TypeSSHFP: "SSHFP",
	TypeRRSIG: "RRSIG", TypeNSEC: "NSEC", TypeDNSKEY: "DNSKEY", TypeNSEC3: "NSEC3",
	TypeNSEC3PARAM: "NSEC3PARAM", TypeTLSA: "TLSA", TypeSVCB: "SVCB", TypeHTTPS: "HTTPS",
	TypeTKEY: "TKEY", TypeTSIG: "TSIG", TypeIXFR: "IXFR", TypeAXFR: "AXFR", TypeANY: "ANY",
	TypeURI: "URI", TypeCAA: "CAA",
}

// String returns the type's mnemonic, or the TYPEn form of RFC 3597 §5.
func (t Type) String() string {
	if name, ok := typeNames[t]; ok {
		return name
	}
	return "TYPE" + strconv.Itoa(int(t))
}

// ParseType reads what [Type.String] writes, in any letter case, or a plain number.
func ParseType(text string) (Type, bool) {
	text = strings.ToUpper(text)
	for t, name := range typeNames {
		if name == text {
			return t, true
		}
	}
	number, err := strconv.ParseUint(strings.TrimPrefix(text, "TYPE"), 10, 16)
	return Type(number), err == nil
}

// IsMeta reports whether t belongs to a question or to one message, and so is
// never published or cached. RFC 6895 §3.1.
func (t Type) IsMeta() bool { return t == 0 || t == TypeOPT || 128 <= t && t <= TypeANY }

// IsAddress reports whether t is A or AAAA.
func (t Type) IsAddress() bool { return t == TypeA || t == TypeAAAA }

// Class is a record's class.
type Class uint16

// The classes in use.
const (
	ClassIN   Class = 1
	ClassCH   Class = 3
	ClassNONE Class = 254
	ClassANY  Class = 255
)

// String returns the class's mnemonic, or the CLASSn form of RFC 3597 §5.
func (c Class) String() string {
	switch c {
	case ClassIN:
		return "IN"
	case ClassCH:
		return "CH"
	case ClassNONE:
		return "NONE"
	case ClassANY:
		return "ANY"
	}
	return "CLASS" + strconv.Itoa(int(c))
}
