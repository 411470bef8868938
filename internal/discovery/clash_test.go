package discovery_test

import (
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link/simlink"
)

func TestClashOnThisHostLeavesTheComputerItsName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stack, err := discovery.NewStack(discovery.Config{
			Settings: discovery.Settings{Hostname: "box"}, Transport: simlink.NewNetwork(1).AddHost().Transport(),
		})
		if err != nil {
			t.Fatal(err)
		}
		defer stack.Close()

		won := map[int]string{}
		for i, kind := range []string{"ssh", "http", "http", "http"} {
			svc := discovery.Service{Port: uint16(8000 + i)}
			if err := svc.Parse(kind, nil, "", nil); err != nil {
				t.Fatal(err)
			}
			stack.Loop().Do(func() { _, err = stack.Register(svc, func(s discovery.Status) { won[i] = s.Instance }) })
			if err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(time.Minute)
		var names []string
		stack.Loop().Do(func() { names = slices.Sorted(maps.Values(won)) })
		if want := []string{"box", "box", "box (2)", "box (3)"}; !slices.Equal(names, want) {
			t.Errorf("the services are %q, not %q", names, want)
		}
	})
}
