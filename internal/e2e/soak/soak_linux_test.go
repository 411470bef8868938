package soak

import (
	"fmt"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/hail/hail/internal/lab"
)

const (
	stormTime = 20 * time.Second
	// calmLimit lets an SRV or address record whose goodbye was lost run out its 120 seconds (RFC 6762 §10).
	calmLimit = 150 * time.Second
	// restTime is how long the hosts must stay right, which also lets their announcements end.
	restTime = 5 * time.Second
)

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == "daemon" {
		os.Exit(runDaemon())
	}
	os.Exit(lab.Main(m))
}

// plan is what HAIL_SOAK asks for.
type plan struct {
	length time.Duration
	hosts  int
	seed   uint64
}

// losesGoodbyes is false in a soak too short to wait for records to expire.
// There, services go only once the faults have been lifted.
func (p plan) losesGoodbyes() bool { return p.length >= 2*calmLimit }

func readPlan(t *testing.T) (p plan) {
	text, length := os.Getenv("HAIL_SOAK"), ""
	if text == "" {
		t.Skip("run .ci/soak")
	}
	_, err := fmt.Sscan(text, &length, &p.hosts, &p.seed)
	if err == nil {
		p.length, err = time.ParseDuration(length)
	}
	if err != nil || p.hosts < 2 || p.hosts > 100 {
		t.Fatalf("%q is not a length, from 2 to 100 hosts and a seed, such as 20m 20 1", text)
	}
	return p
}

// soak is the hosts, and the one source of all that happens to them.
type soak struct {
	plan
	t        *testing.T
	rng      *rand.Rand
	members  []*member
	services int
	counts   map[string]int
}

func TestSoak(t *testing.T) {
	p := readPlan(t)
	lab.Need(t, "nft")
	lab.RunWithin(t, p.length+calmLimit+3*time.Minute, func(l *lab.Lab) {
		s := &soak{plan: p, t: t, rng: rand.New(rand.NewPCG(p.seed, 0)), counts: map[string]int{}}
		for k := range p.hosts {
			s.members = append(s.members, newMember(t, l, k))
		}
		for _, m := range s.members {
			s.publish(m)
		}
		s.calm()
		for _, m := range s.members {
			m.baseline = m.measure()
		}

		start := time.Now()
		for round := 1; time.Since(start) < p.length; round++ {
			s.storm()
			took := s.calm()
			t.Logf("round %d, at %v: all agree on %d services after %v; most growth: %v",
				round, time.Since(start).Round(time.Second), len(s.truth()), took.Round(time.Second), s.checkFlat())
		}
		t.Logf("%d hosts, seed %d: %v", p.hosts, p.seed, s.counts)
		for _, m := range s.members {
			m.stop()
		}
	})
}

// calm waits until every host sees just the live services, and returns how long that took.
func (s *soak) calm() time.Duration {
	start := time.Now()
	for wrongAt := start; ; time.Sleep(250 * time.Millisecond) {
		fault := s.disagreement()
		switch {
		case fault == "" && time.Since(wrongAt) > restTime:
			for _, m := range s.members {
				m.checkNames()
			}
			return wrongAt.Sub(start)
		case fault != "" && time.Since(start) > calmLimit:
			s.t.Fatalf("after %v of calm, %s", calmLimit, fault)
		case fault != "":
			wrongAt = time.Now()
		}
	}
}

// truth describes each live service by its name.
func (s *soak) truth() map[string]string {
	live := map[string]string{}
	for _, m := range s.members {
		for _, svc := range m.services {
			live[svc.Name] = describe(m.Name+".local.", svc.Port, svc.TXT, m.addresses())
		}
	}
	return live
}

func (s *soak) disagreement() string {
	live := s.truth()
	for _, m := range s.members {
		seen := m.view()
		for _, names := range []map[string]string{live, seen} {
			for name := range names {
				if seen[name] != live[name] {
					return fmt.Sprintf("%s sees %q as %q, not %q", m.Name, name, seen[name], live[name])
				}
			}
		}
	}
	return ""
}

// checkFlat compares each daemon with how it stood before the first storm, and returns the most growth.
func (s *soak) checkFlat() (most footprint) {
	// The heap holds cached records of services that went without a goodbye, and maps that have grown.
	allowed := footprint{heapKiB: 512}
	for _, m := range s.members {
		var growth footprint
		lab.Eventually(s.t, m.Name+" has not grown", func() bool {
			if growth = m.measure().since(m.baseline); growth.most(allowed) != allowed {
				s.t.Logf("%s has grown by %v", m.Name, growth)
				time.Sleep(time.Second)
			}
			return growth.most(allowed) == allowed
		})
		most = most.most(growth)
	}
	return most
}
