package zonefile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// shortest is the least data of the types that miekg/dns would take cut short at a field's end.
var shortest = map[wire.Type]int{
	wire.TypeDS: 5, typeCDS: 5, wire.TypeDNSKEY: 5, typeCDNSKEY: 5, wire.TypeKEY: 4, wire.TypeSSHFP: 3,
	wire.TypeTLSA: 4, wire.TypeURI: 4, wire.TypeCAA: 3, wire.TypeSVCB: 3, wire.TypeHTTPS: 3, wire.TypeLOC: 16,
	wire.TypeNAPTR: 8, wire.TypeRRSIG: 19, wire.TypeNSEC3: 7, wire.TypeNSEC3PARAM: 5, typeCERT: 5, typeCSYNC: 6,
}

// CheckShape reports whether hail can safely hold and send data as its type.
// That is all that a secondary may ask of its primary's records. RFC 3597 §3.
func CheckShape(t wire.Type, data wire.Data) error {
	if len(data) < shortest[t] {
		return wire.ErrBadData
	}
	return cmp.Or(checkSize(data), wire.Record{Type: t, Class: wire.ClassIN, Data: data}.Check())
}

// CheckData reports whether data in wire form obeys all the rules of its type.
// One bad record could make other servers refuse the whole zone.
func CheckData(t wire.Type, data wire.Data) error {
	if err := CheckShape(t, data); err != nil {
		return err
	}
	if _, known := dns.TypeToRR[uint16(t)]; !known || t == wire.TypeNULL || data == "" && (t == typeAPL || t == wire.TypeTXT) {
		return nil
	}
	rr, err := rrtext.ToRR(wire.Record{Type: t, Class: wire.ClassIN, Data: data})
	if err != nil || data == "" {
		return wire.ErrBadData
	}
	// Written out again, data that was cut short or held a compression pointer is longer.
	again, err := rrtext.FromRR(dns.Copy(rr))
	if err == nil && len(again.Data) > len(data) && t != typeISDN {
		return wire.ErrBadData
	}
	switch rr := rr.(type) {
	case *dns.SVCB:
		return checkServiceParameters(rr.Value)
	case *dns.HTTPS:
		return checkServiceParameters(rr.Value)
	}
	return checkDigest(t, data)
}

func checkSize(data wire.Data) error {
	const largest = wire.MaxMessage - 1024 // leaves room for a question, an owner, OPT and TSIG
	if len(data) > largest {
		return fmt.Errorf("%d bytes of data do not fit in a DNS message; the most is %d", len(data), largest)
	}
	return nil
}

// digestSizes are those of the digest types of DS. RFC 4034 §5.1.4, RFC 4509, RFC 6605.
var digestSizes = map[byte]int{1: 20, 2: 32, 4: 48}

// checkDigest catches a digest that was pasted with a piece missing.
func checkDigest(t wire.Type, data wire.Data) error {
	if t != wire.TypeDS && t != typeCDS {
		return nil
	}
	if want, known := digestSizes[data[3]]; known && len(data)-4 != want {
		return fmt.Errorf("a digest of type %d has %d bytes, not %d", data[3], want, len(data)-4)
	}
	return nil
}

// checkServiceParameters applies the rules that miekg/dns leaves to its caller. RFC 9460 §7, §8.
func checkServiceParameters(parameters []dns.SVCBKeyValue) error {
	has := func(key dns.SVCBKey) bool {
		return slices.ContainsFunc(parameters, func(p dns.SVCBKeyValue) bool { return p.Key() == key })
	}
	for _, p := range parameters {
		switch p := p.(type) {
		case *dns.SVCBAlpn:
			if len(p.Alpn) == 0 || slices.Contains(p.Alpn, "") {
				return errors.New("alpn needs a value")
			}
		case *dns.SVCBNoDefaultAlpn:
			if !has(dns.SVCB_ALPN) {
				return errors.New("no-default-alpn needs alpn beside it")
			}
		case *dns.SVCBMandatory:
			if err := checkMandatory(p.Code, has); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkMandatory(keys []dns.SVCBKey, has func(dns.SVCBKey) bool) error {
	if len(keys) == 0 {
		return errors.New("mandatory needs a value")
	}
	for i, key := range keys {
		switch {
		case key == dns.SVCB_MANDATORY:
			return errors.New("mandatory cannot list itself")
		case i > 0 && key <= keys[i-1]:
			return fmt.Errorf("mandatory lists %v twice or out of order", key)
		case !has(key):
			return fmt.Errorf("the mandatory key %v is absent", key)
		}
	}
	return nil
}
