package doctor

import (
	"io/fs"
	"strings"
	"testing"
)

func TestNSSwitch(t *testing.T) {
	const debian, fedora = "hosts: files mdns4_minimal [NOTFOUND=return] dns\n", "hosts: myhostname resolve [!UNAVAIL=return] mdns dns"
	for _, c := range []struct {
		nameService
		level Level
		says  string
	}{
		{nameService{text: "passwd: files\r\n  hosts :\tfiles mdns[NOTFOUND=return] dns\r\n", served: true}, OK, "to mdns,"},
		{nameService{text: debian, served: true}, OK, "to mdns4_minimal,"},
		{nameService{text: debian}, Warning, "nothing is listening"},
		{nameService{text: "hosts: files dns # mdns\n#" + debian, served: true}, Warning, `("files dns") has no source`},
		{nameService{text: debian + "hosts: dns", served: true}, Warning, `("dns") has no source`},
		{nameService{text: "networks: mdns", served: true}, Warning, "has no source"},
		{nameService{text: "hosts: dns [ notfound = Return ] mdns", served: true}, Warning, "ends the search"},
		{nameService{text: "hosts: dns [UNAVAIL=return] files [!NOTFOUND=return] mdns", served: true}, OK, "to mdns,"},
		{nameService{text: "hosts: dns [!UNAVAIL=return NOTFOUND=continue] mdns", served: true}, OK, "to mdns,"},
		{nameService{text: fedora, served: true}, OK, "to mdns,"},
		{nameService{text: fedora, served: true, resolved: true}, Warning, `"resolve [!UNAVAIL=return]" ends the search`},
		{nameService{text: fedora, resolved: true, resolvedMulticasts: true}, OK, "to systemd-resolved"},
		{nameService{text: "hosts: files resolve", resolved: true}, Warning, "has no source"},
		{nameService{readErr: fs.ErrNotExist}, Warning, "There is no /etc/nsswitch.conf"},
		{nameService{readErr: fs.ErrPermission}, Warning, "cannot be read"},
	} {
		if f := c.judge(); f.Level != c.level || !strings.Contains(f.Observed, c.says) || (f.Level == OK) != (f.Remedy == "") {
			t.Errorf("%+v gives %+v", c.nameService, f)
		}
	}
}
