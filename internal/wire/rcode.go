package wire

import (
	"strconv"
	"strings"
)

// The response codes. RFC 6895 §2.3.
const (
	RCodeNoError   RCode = 0
	RCodeFormErr   RCode = 1
	RCodeServFail  RCode = 2
	RCodeNXDomain  RCode = 3
	RCodeNotImp    RCode = 4
	RCodeRefused   RCode = 5
	RCodeYXDomain  RCode = 6
	RCodeYXRRSet   RCode = 7
	RCodeNXRRSet   RCode = 8
	RCodeNotAuth   RCode = 9
	RCodeNotZone   RCode = 10
	RCodeDSOTypeNI RCode = 11
	RCodeBadVers   RCode = 16
	RCodeBadCookie RCode = 23
)

var rcodeNames = map[RCode]string{
	RCodeNoError: "NOERROR", RCodeFormErr: "FORMERR", RCodeServFail: "SERVFAIL", RCodeNXDomain: "NXDOMAIN",
	RCodeNotImp: "NOTIMP", RCodeRefused: "REFUSED", RCodeYXDomain: "YXDOMAIN", RCodeYXRRSet: "YXRRSET",
	RCodeNXRRSet: "NXRRSET", RCodeNotAuth: "NOTAUTH", RCodeNotZone: "NOTZONE", RCodeBadVers: "BADVERS",
	RCodeBadCookie: "BADCOOKIE", RCodeDSOTypeNI: "DSOTYPENI",
}

func (r RCode) String() string {
	if name, ok := rcodeNames[r]; ok {
		return name
	}
	return "RCODE" + strconv.Itoa(int(r))
}

// ParseRCode reads a response code's mnemonic, in any letter case.
func ParseRCode(text string) (RCode, bool) {
	for r, name := range rcodeNames {
		if strings.EqualFold(name, text) {
			return r, true
		}
	}
	return 0, false
}

func (o Opcode) String() string {
	switch o {
	case OpcodeQuery:
		return "QUERY"
	case OpcodeNotify:
		return "NOTIFY"
	case OpcodeUpdate:
		return "UPDATE"
	case OpcodeDSO:
		return "DSO"
	}
	return "OPCODE" + strconv.Itoa(int(o))
}

// RCode returns the whole response code, from the header and the OPT record.
func (m *Message) RCode() RCode {
	edns, _ := m.EDNS()
	return RCode(edns.HighRCode)<<4 | m.Flags.RCode()
}

// Names returns the single bits that are set, as "QR", "AA" and so on, in the header's order.
func (f Flags) Names() []string {
	var names []string
	for _, bit := range flagNames {
		if f.Has(bit.flag) {
			names = append(names, bit.name)
		}
	}
	return names
}

// ParseFlag reads one of the [Flags.Names].
func ParseFlag(text string) (Flags, bool) {
	for _, bit := range flagNames {
		if strings.EqualFold(bit.name, text) {
			return bit.flag, true
		}
	}
	return 0, false
}

var flagNames = [...]struct {
	flag Flags
	name string
}{{FlagQR, "QR"}, {FlagAA, "AA"}, {FlagTC, "TC"}, {FlagRD, "RD"}, {FlagRA, "RA"}, {FlagAD, "AD"}, {FlagCD, "CD"}}
