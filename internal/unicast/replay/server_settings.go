package replay

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/rpl"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// What scenarios take for granted, because their first runner had it built in.
var (
	testKey          = &tsig.Key{Name: wire.MustParseName("TESTKEY"), Algorithm: tsig.SHA256, Secret: make([]byte, 32)}
	defaultSecondary = authority.ZoneConfig{
		Source:    zonefile.Source{Origin: new(wire.MustParseName("example.com"))},
		Primaries: []authority.Peer{{Address: netip.MustParseAddrPort("127.0.0.1:53")}},
	}
)

// serverSettings is a scenario's server: block, as settings of the real server.
type serverSettings struct {
	server    dnsserver.Config
	authority authority.Config

	localData     []string // by line of the scenario, so that faults give the right one
	files         []string
	allowTransfer authority.Rules
	cookieRules   []cookieRule
}

type cookieRule struct {
	network  netip.Prefix
	required bool
}

func readServerSettings(stage *stage) (*serverSettings, error) {
	s := &serverSettings{server: dnsserver.DefaultConfig(), authority: authority.DefaultConfig()}
	s.server.Keys, s.server.RequireCookie = tsig.NewKeyring(testKey), s.requiresCookie
	s.server.CookieSecrets = make([]dnsserver.CookieSecret, 1)
	_, _ = rand.Read(s.server.CookieSecrets[0][:]) // it cannot fail
	s.authority.MinimalResponses = true

	for _, setting := range stage.scenario.Settings {
		if err := s.set(setting, stage.scenario.File); errors.Is(err, errors.ErrUnsupported) {
			return nil, stage.unknownSetting(setting)
		} else if err != nil {
			return nil, stage.scenario.ErrorAt(setting.Line, fmt.Errorf("%s: %w", setting.Key, err))
		}
	}

	add := func(source zonefile.Source) {
		s.authority.Zones = append(s.authority.Zones, authority.ZoneConfig{Source: source, AllowTransfer: s.allowTransfer})
	}
	if len(s.localData) > 0 {
		add(zonefile.Source{File: stage.scenario.File, Text: strings.Join(s.localData, "\n") + "\n"})
	}
	for _, file := range s.files {
		add(zonefile.Source{File: file})
	}
	if len(s.authority.Zones) == 0 {
		s.authority.Zones = append(s.authority.Zones, defaultSecondary)
	}
	return s, nil
}

func (s *serverSettings) set(setting rpl.Setting, scenarioFile string) (err error) {
	switch value := setting.Value; setting.Key {
	case "local-data":
		s.localData = append(append(s.localData, make([]string, max(0, setting.Line-1-len(s.localData)))...), value)
	case "local-file":
		s.files = append(s.files, findLocalFile(value, scenarioFile))
	case "edns-tcp-keepalive":
		s.server.Keepalive, err = yesOrNo(value)
	case "edns-tcp-keepalive-timeout":
		s.server.KeepaliveTimeout, err = milliseconds(value)
	case "tcp-idle-timeout":
		s.server.IdleTimeout, err = milliseconds(value)
	case "incoming-num-tcp":
		if s.server.MaxConnections, err = strconv.Atoi(value); err != nil || s.server.MaxConnections < 1 {
			err = fmt.Errorf("want a number of connections, not %q", value)
		}
	case "answer-cookie":
		s.server.Cookies, err = yesOrNo(value)
	case "cookie-secret":
		err = s.server.CookieSecrets[0].UnmarshalText([]byte(value))
	case "access-control":
		var rule cookieRule
		var action string
		rule.network, action, err = cutNetwork(value, "allow", "allow_cookie")
		rule.required = action == "allow_cookie"
		s.cookieRules = append(s.cookieRules, rule)
	case "provide-xfr":
		var rule authority.Rule
		var terms string
		if rule.From, terms, err = cutNetwork(value, "nokey", "nokey compatible", "testkey"); terms == "testkey" {
			rule.Key = testKey
		}
		s.allowTransfer = append(s.allowTransfer, rule)
	default:
		err = errors.ErrUnsupported
	}
	return err
}

// findLocalFile looks beside the scenario, and then in the directory above,
// where collections keep the zones that their families share.
func findLocalFile(path, scenarioFile string) string {
	if filepath.IsAbs(path) {
		return path
	}
	beside, above := filepath.Join(filepath.Dir(scenarioFile), path), filepath.Join(filepath.Dir(scenarioFile), "..", path)
	if _, err := os.Stat(beside); err != nil {
		if _, err := os.Stat(above); err == nil {
			return above
		}
	}
	return beside
}

func yesOrNo(value string) (bool, error) {
	yes := strings.EqualFold(value, "yes")
	if !yes && !strings.EqualFold(value, "no") {
		return false, fmt.Errorf("want yes or no, not %q", value)
	}
	return yes, nil
}

func milliseconds(value string) (time.Duration, error) {
	count, err := strconv.ParseUint(value, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("want milliseconds, not %q", value)
	}
	return time.Duration(count) * time.Millisecond, nil
}

// cutNetwork reads an address or a prefix, and then one of the choices.
func cutNetwork(value string, choices ...string) (network netip.Prefix, choice string, err error) {
	text, choice, _ := strings.Cut(strings.Join(strings.Fields(strings.ToLower(value)), " "), " ")
	if addr, err := netip.ParseAddr(text); err == nil {
		network = netip.PrefixFrom(addr, addr.BitLen())
	} else {
		network, _ = netip.ParsePrefix(text)
	}
	if !network.IsValid() || !slices.Contains(choices, choice) {
		err = fmt.Errorf("want an address and one of %q, not %q", choices, value)
	}
	return network, choice, err
}

// requiresCookie goes by the most specific rule.
func (s *serverSettings) requiresCookie(client netip.Addr) bool {
	var best cookieRule
	for _, rule := range s.cookieRules {
		if rule.network.Contains(client) && rule.network.Bits() >= best.network.Bits() {
			best = rule
		}
	}
	return best.required
}
