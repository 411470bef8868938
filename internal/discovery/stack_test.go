package discovery_test

import (
	"errors"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

func TestEveryPublishedNameIsComposed(t *testing.T) { // RFC 6762 §16
	const composed, decomposed = "caf\u00e9", "cafe\u0301"
	simtest.Run(t, func(l *simtest.Link) {
		s, svc := l.Named("host"), discovery.Service{Instance: "Lab", Port: 631}
		err := svc.Parse("ipp", nil, "", nil)
		svc.Host, svc.Type.Subtypes = wire.MustParseName(decomposed+".local"), []string{decomposed}
		s.Loop().Do(func() {
			_, registerErr := s.Register(svc, func(discovery.Status) {})
			_, publishErr := s.Publish(discovery.Record{Record: wire.PointerRecord(wire.MustParseName("list.local"), 120, svc.Host)}, func(discovery.Status) {})
			err = errors.Join(err, registerErr, publishErr)
		})
		if err != nil {
			l.T.Fatal(err)
		}
		simtest.Pass(time.Minute)
		l.Listen()
		host, subtype := wire.MustParseName(composed+".local").String(), wire.MustParseName(composed+"._sub._ipp._tcp.local").String()
		wantAnswers(l, "Lab._ipp._tcp.local", wire.TypeSRV, "Lab._ipp._tcp.local. 120 IN SRV 0 0 631 "+host)
		wantAnswers(l, subtype, wire.TypePTR, subtype+" 4500 IN PTR Lab._ipp._tcp.local.")
		wantAnswers(l, "list.local", wire.TypePTR, "list.local. 120 IN PTR "+host)
	})
}

func TestOddQuestionsAboutOneNameAreBounded(t *testing.T) {
	simtest.Run(t, func(l *simtest.Link) {
		s, refused := l.Named("host"), map[wire.Type]bool{}
		ask := func(kind wire.Type) {
			q := discovery.Query{Question: wire.Question{Name: wire.MustParseName("x.local"), Type: kind, Class: wire.ClassIN}}
			s.Watch(q, func(a discovery.Answer) { refused[kind] = errors.Is(a.Err, discovery.ErrLimit) })
		}
		s.Loop().Do(func() {
			for kind := range wire.Type(1025) {
				ask(1000 + kind)
			}
			ask(wire.TypeA)
		})
		s.Loop().Do(func() {
			if len(refused) != 1 || !refused[2024] {
				l.T.Errorf("only the last odd one should be refused, but these were: %v", refused)
			}
		})
	})
}
