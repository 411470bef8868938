// Package ipc is the protocol between Apple's libdns_sd and mDNSResponder, as
// versions 765 and 2600 speak it. One description of each message both encodes
// and decodes it, for the server and the client alike.
package ipc

import "fmt"

// Op is the kind of a request or reply.
type Op uint32

// The requests.
const (
	OpConnection Op = 1 + iota
	OpRegisterRecord
	OpRemoveRecord
	OpEnumerateDomains
	OpRegisterService
	OpBrowse
	OpResolve
	OpQuery
	OpReconfirm
	OpAddRecord
	OpUpdateRecord
	OpSetDomain
	OpGetProperty
	OpPortMapping
	OpAddressLookup
	OpSendBPF
	OpGetPID
	OpRelease
	OpDelegate
	OpCancel Op = 63
)

// The replies.
const (
	ReplyDomain Op = 64 + iota
	ReplyServiceRegistered
	ReplyBrowse
	ReplyResolved
	ReplyQuery
	ReplyRecordRegistered
	_ // reserved for properties, and never sent
	ReplyPortMapping
	ReplyAddress
	ReplyRefusal
)

// IsLasting reports whether a request runs until it is cancelled, and so makes its socket busy.
func (op Op) IsLasting() bool {
	return op == OpConnection || op == OpDelegate || OpEnumerateDomains <= op && op <= OpQuery || op == OpPortMapping || op == OpAddressLookup
}

// Options are the flags in a header.
type Options uint32

// The options.
const (
	// NoReply asks for the status but no replies.
	NoReply Options = 1 << iota
	// TrailingTLVs says that TLVs follow the last field.
	TrailingTLVs
	// NoStatus asks for no status, and for a refusal as a reply. Apple calls it NOERRSD.
	NoStatus
)

// Flags are the flags in a body. Those for Apple's own platforms are left out, and are ignored.
type Flags uint32

// The flags.
const (
	FlagMoreComing          Flags = 0x1
	FlagAdd                 Flags = 0x2
	FlagDefault             Flags = 0x4
	FlagNoAutoRename        Flags = 0x8
	FlagShared              Flags = 0x10
	FlagUnique              Flags = 0x20
	FlagBrowseDomains       Flags = 0x40
	FlagRegistrationDomains Flags = 0x80
	FlagLongLivedQuery      Flags = 0x100
	FlagAllowRemoteQuery    Flags = 0x200
	FlagForceMulticast      Flags = 0x400
	FlagKnownUnique         Flags = 0x800
	FlagReturnIntermediates Flags = 0x1000
	FlagShareConnection     Flags = 0x4000
	FlagSuppressUnusable    Flags = 0x8000
	FlagTimeout             Flags = 0x10000
	FlagUnicastResponse     Flags = 0x400000
	FlagThresholdOne        Flags = 0x2000000
	FlagThresholdReached    Flags = 0x2000000
	FlagThresholdFinder     Flags = 0x4000000
	FlagAnsweredFromCache   Flags = 0x40000000
)

// Has reports whether any of bits is set.
func (f Flags) Has(bits Flags) bool { return f&bits != 0 }

// If returns f if the condition holds, and no flags if not.
func (f Flags) If(condition bool) Flags {
	if condition {
		return f
	}
	return 0
}

// Interface is the system's index of an interface, or one of the values below.
type Interface int32

// The special interfaces.
const (
	InterfaceAny Interface = -iota
	InterfaceLocalOnly
	InterfaceUnicast
	InterfaceP2P
	InterfaceBLE
	InterfaceReserved
)

// Protocol selects address families in a look-up, and transports in a port mapping.
type Protocol uint32

// The protocols.
const (
	ProtocolIPv4 Protocol = 0x1
	ProtocolIPv6 Protocol = 0x2
	ProtocolUDP  Protocol = 0x10
	ProtocolTCP  Protocol = 0x20
)

// Context ties replies to their request. It is the client's, and opaque to the daemon.
type Context [8]byte

// PrimaryTXT is the record index of a service's own TXT record.
const PrimaryTXT = 0xffffffff

// The properties. Apple's daemon has only the first, and refuses any other with [BadParam].
const (
	PropertyVersion = "DaemonVersion"
	// PropertyStatus is a report in JSON. Its lists of publications and queries are cut short, and those of PropertyFullStatus are not.
	PropertyStatus     = "HailStatus"
	PropertyFullStatus = "HailFullStatus"
	// PropertyPipelining says, by being there, that requests may have [NoStatus]. Its value is the version.
	PropertyPipelining = "HailPipelining"
)

// TLV is an optional attribute at the end of a request.
type TLV struct {
	Type  TLVType
	Value string
}

// TLVType is the kind of a [TLV].
type TLVType uint16

// The attributes that mean something outside Apple's platforms. They come as a pair.
const (
	TLVAge     TLVType = 5
	TLVHostKey TLVType = 11
)

// Code is a status, or the error in a reply. Every Code but [OK] is an error.
type Code int32

// The codes that hail gives or acts on.
const (
	OK                        Code = 0
	Unknown                   Code = -65537
	NoSuchName                Code = -65538
	NoMemory                  Code = -65539
	BadParam                  Code = -65540
	BadReference              Code = -65541
	Unsupported               Code = -65544
	NameConflict              Code = -65548
	Invalid                   Code = -65549
	Refused                   Code = -65553
	NoSuchRecord              Code = -65554
	NoAuth                    Code = -65555
	DoubleNAT                 Code = -65558
	BadKey                    Code = -65561
	Transient                 Code = -65562
	ServiceNotRunning         Code = -65563
	NATPortMappingUnsupported Code = -65564
	NATPortMappingDisabled    Code = -65565
	NoRouter                  Code = -65566
	Timeout                   Code = -65568
	NotPermitted              Code = -65571
	StaleData                 Code = -65572
)

var codeNames = [...]string{
	"Unknown", "NoSuchName", "NoMemory", "BadParam", "BadReference", "BadState", "BadFlags", "Unsupported",
	"NotInitialized", "unused", "AlreadyRegistered", "NameConflict", "Invalid", "Firewall", "Incompatible",
	"BadInterfaceIndex", "Refused", "NoSuchRecord", "NoAuth", "NoSuchKey", "NATTraversal", "DoubleNAT", "BadTime",
	"BadSig", "BadKey", "Transient", "ServiceNotRunning", "NATPortMappingUnsupported", "NATPortMappingDisabled",
	"NoRouter", "PollingMode", "Timeout", "DefunctConnection", "PolicyDenied", "NotPermitted", "StaleData",
}

func (c Code) Error() string {
	if i := int64(Unknown) - int64(c); 0 <= i && i < int64(len(codeNames)) {
		return fmt.Sprintf("%s (%d)", codeNames[i], int32(c))
	}
	return fmt.Sprintf("error %d", int32(c))
}

// Err returns nil for [OK], and otherwise c.
func (c Code) Err() error {
	if c == OK {
		return nil
	}
	return c
}
