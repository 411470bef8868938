package ipcserver

import (
	"math"
	"net"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/wire"
)

// nowhere is the index of an interface that will never exist.
const nowhere = math.MaxInt32

func parseName(text string) (wire.Name, error) {
	name, err := wire.ParseName(text)
	if err != nil {
		return name, ipc.BadParam
	}
	return name, nil
}

// parseOptionalName reads a name that the client may leave empty.
func parseOptionalName(text string, fallback wire.Name) (wire.Name, error) {
	if text == "" {
		return fallback, nil
	}
	return parseName(text)
}

// parseType reads a regtype with its subtypes, and a domain that defaults to local.
// The type is not yet checked, since a browse may name the list of types.
func parseType(s ipc.Service) (discovery.Type, error) {
	regType, subtypes, err := discovery.CutSubtypes(s.RegType)
	if err != nil {
		return discovery.Type{}, ipc.BadParam
	}
	service, err := parseName(regType)
	if err != nil {
		return discovery.Type{}, err
	}
	domain, err := parseOptionalName(s.Domain, discovery.LocalDomain)
	return discovery.Type{Service: service, Domain: domain, Subtypes: subtypes}, err
}

func parseCheckedType(s ipc.Service) (discovery.Type, error) {
	t, err := parseType(s)
	if err != nil || t.Check() != nil {
		return t, ipc.BadParam
	}
	return t, nil
}

// scope reads a request's interface. What an index with no interface behind it means depends on the op.
func (s *Server) scope(r *ipc.Request) (int, error) {
	switch r.Interface {
	case ipc.InterfaceAny:
		return discovery.AllInterfaces, nil
	case ipc.InterfaceLocalOnly:
		return discovery.LocalOnly, nil
	case ipc.InterfaceUnicast, ipc.InterfaceBLE, ipc.InterfaceReserved:
		return 0, ipc.BadParam
	case ipc.InterfaceP2P:
		if r.Op == ipc.OpRegisterService || r.Op == ipc.OpResolve {
			return discovery.AllInterfaces, nil
		}
		return nowhere, nil
	}

	index := int(r.Interface)
	switch {
	case r.Op == ipc.OpRegisterService || r.Op == ipc.OpBrowse || r.Op == ipc.OpResolve || s.hasInterface(index):
		return index, nil
	case r.Op == ipc.OpQuery || r.Op == ipc.OpAddressLookup:
		return discovery.AllInterfaces, nil
	}
	return 0, ipc.BadParam
}

func (s *Server) hasInterface(index int) bool {
	if s.stack.InterfaceName(index) != "" {
		return true
	}
	_, err := net.InterfaceByIndex(index) // one that is down or left out
	return err == nil
}

// baseQuery holds what every kind of question takes from its request.
func (s *Server) baseQuery(r *ipc.Request, name wire.Name) (discovery.Query, error) {
	scope, err := s.scope(r)
	return discovery.Query{
		Question:       wire.Question{Name: name, Class: wire.ClassIN, UnicastResponse: r.Flags.Has(ipc.FlagUnicastResponse)},
		Interface:      scope,
		ForceMulticast: r.Flags.Has(ipc.FlagForceMulticast),
		LongLived:      r.Flags.Has(ipc.FlagLongLivedQuery),
	}, err
}
