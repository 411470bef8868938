package web

import (
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/discovery"
)

// urlsOf links to a service's web page by name and by address, since not every browser can look up .local.
// The scheme and the host are ours to choose: TXT data, which is a stranger's, gives only the path and a port.
func urlsOf(in *discovery.Instance, scheme string, txt txtView) []string {
	urls, name := []string{}, canonicalHost(in.SRV.Target.String())
	port, path := in.SRV.Port, txt.value("path")
	if scheme == "" {
		scheme, port, path = adminPage(txt.value("adminurl"), name, in.Addresses)
	}
	if scheme == "" || port == 0 {
		return urls
	}
	var hosts []string
	if strings.HasSuffix(name, ".local") && isPlainHost(name) {
		hosts = append(hosts, name)
	}
	// A zone means nothing to a browser, and a loopback address would be the viewer's own.
	if i := slices.IndexFunc(in.Addresses, func(a netip.Addr) bool { return a.IsGlobalUnicast() || a.Is4() && a.IsLinkLocalUnicast() }); i >= 0 {
		hosts = append(hosts, in.Addresses[i].String())
	}
	for _, host := range hosts {
		authority := strings.TrimSuffix(net.JoinHostPort(host, strconv.Itoa(int(port))), ":"+usualPort(scheme))
		urls = append(urls, scheme+"://"+authority+escapePath("/"+strings.TrimPrefix(path, "/")))
	}
	return urls
}

// adminPage reads the key by which printers and scanners name their settings page. It must be on the device itself.
func adminPage(text, host string, addresses []netip.Addr) (scheme string, port uint16, path string) {
	u, err := url.Parse(text)
	if err != nil || usualPort(u.Scheme) == "" {
		return "", 0, ""
	}
	digits := u.Port()
	if digits == "" {
		digits = usualPort(u.Scheme)
	}
	number, err := strconv.ParseUint(digits, 10, 16)
	addr, _ := netip.ParseAddr(u.Hostname()) // a name is no address
	if err != nil || canonicalHost(u.Hostname()) != host && !slices.Contains(addresses, addr) {
		return "", 0, ""
	}
	if path = u.RequestURI(); u.Fragment != "" {
		path += "#" + u.EscapedFragment()
	}
	return u.Scheme, uint16(number), path
}

func usualPort(scheme string) string {
	switch scheme {
	case "http":
		return "80"
	case "https":
		return "443"
	}
	return ""
}

// escapePath leaves a query, a fragment and what is escaped already as they are. RFC 3986 §2.
func escapePath(path string) string {
	const hex = "0123456789ABCDEF"
	var escaped []byte
	for _, c := range []byte(path) {
		if c <= ' ' || c > '~' || strings.IndexByte("\"<>\\^`{|}", c) >= 0 {
			escaped = append(escaped, '%', hex[c>>4], hex[c&15])
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}
