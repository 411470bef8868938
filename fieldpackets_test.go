package hail_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/hail/hail"
	testlab "github.com/hail/hail/internal/lab"
)

type fieldCase struct {
	Name, Browse string
	Packets      []string
	GapMS        int `json:"gap_ms"`
	Expect       fieldInstance
	Also         []fieldInstance
}

type fieldInstance struct {
	Instance, Host string
	Port           uint16
	TXT            []string
	Addresses      []string
	Keys           map[string]*string `json:"txt_keys"`
}

func TestPacketsSeenInTheField(t *testing.T) {
	content, err := os.ReadFile(testlab.Shared(t, "field-packets.json"))
	var cases []fieldCase
	if err = errors.Join(err, json.Unmarshal(content, &cases)); err != nil || len(cases) == 0 {
		t.Fatalf("read %d cases: %v", len(cases), err)
	}
	for _, tc := range cases {
		t.Run(tc.Name, func(t *testing.T) { eachWay(t, tc.run) })
	}
}

func (tc fieldCase) run(t *testing.T, w *world) {
	var mu sync.Mutex
	live := map[string]fieldInstance{}
	collect(t, w.machine("laptop").Browse(w.ctx, tc.Browse), func(e hail.Event) string {
		mu.Lock()
		defer mu.Unlock()
		if live[e.Name] = tc.view(e.Instance); e.Change == hail.Removed {
			delete(live, e.Name)
		}
		return ""
	})
	for _, text := range tc.Packets {
		packet, err := hex.DecodeString(text)
		if err != nil {
			t.Fatal(err)
		}
		pass(time.Duration(tc.GapMS) * ms)
		w.SendRaw(packet)
	}
	pass(3 * time.Second)

	mu.Lock()
	defer mu.Unlock()
	want := append(slices.Clone(tc.Also), tc.Expect)
	for _, in := range want {
		slices.Sort(in.Addresses)
	}
	byName := cmpopts.SortSlices(func(a, b fieldInstance) bool { return a.Instance < b.Instance })
	if diff := cmp.Diff(want, slices.Collect(maps.Values(live)), byName, cmpopts.EquateEmpty()); diff != "" {
		t.Error(diff)
	}
}

func (tc fieldCase) view(in hail.Instance) fieldInstance {
	view := fieldInstance{Instance: in.Name, Host: in.Host, Port: in.Port, Keys: map[string]*string{}}
	for _, text := range in.TXT {
		if !utf8.ValidString(text) {
			text = "hex:" + hex.EncodeToString([]byte(text))
		}
		view.TXT = append(view.TXT, text)
	}
	for _, addr := range in.Addresses {
		view.Addresses = append(view.Addresses, addr.String())
	}
	slices.Sort(view.Addresses)
	if tc.Expect.Keys != nil {
		for key := range in.TXT.Keys() {
			view.Keys[strings.ToLower(key)] = nil
			if value, ok := in.TXT.Value(key); ok {
				view.Keys[strings.ToLower(key)] = &value
			}
		}
	}
	return view
}
