package reflector

import (
	"maps"
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// A survey asks twice, this far apart, and follows up the answers for as long again.
	surveyGap      = 2 * time.Second
	surveyInterval = time.Hour // §5.2
	// leastSurveyInterval is how often questions about unknown instances can bring a survey forward.
	leastSurveyInterval = time.Minute
)

// survey lists a source link's services without waiting for a client to. Browsers
// that have backed off then hear of them, and a client that knows only a host's name finds its addresses.
type survey struct {
	timer schedule.Timer
	// until is when the latest survey ends.
	until  schedule.Instant
	repeat bool
}

func (r *Reflector) startSurvey(s *side) {
	if len(s.outgoing) > 0 {
		s.survey.repeat, s.survey.until = false, r.loop.Now().Add(listeningTime)
		r.loop.After(&s.survey.timer, listeningTime)
	}
}

// hastenSurvey is for a sign that the last survey may have missed something.
func (r *Reflector) hastenSurvey(s *side) {
	if r.loop.Now().Sub(s.survey.until) >= leastSurveyInterval {
		s.survey.until = r.loop.Now()
		r.loop.After(&s.survey.timer, 0)
	}
}

func (r *Reflector) continueSurvey(s *side) {
	lists := map[wire.Key]bool{}
	for _, rt := range s.outgoing {
		if maps.Copy(lists, rt.types); rt.allTypes {
			lists[typeListName().Key()] = true
		}
	}
	for _, list := range slices.Sorted(maps.Keys(lists)) {
		r.askOurselves(s, list.Name(), wire.TypePTR)
	}
	next := surveyInterval
	if s.survey.repeat = !s.survey.repeat; s.survey.repeat {
		next = surveyGap
	}
	s.survey.until = r.loop.Now().Add(surveyGap)
	r.loop.After(&s.survey.timer, next)
}

// followUp asks for what the answers to a survey only point at.
func (r *Reflector) followUp(s *side, records []heard) {
	if r.loop.Now() >= s.survey.until {
		return
	}
	for i := range records {
		switch h := &records[i]; {
		case h.TTL == 0 || !s.letsOut(h.about.serviceType):
		case h.about.role == typeList && slices.ContainsFunc(s.outgoing, func(rt *route) bool { return rt.allTypes }):
			r.askOurselves(s, h.about.serviceType.Clone(), wire.TypePTR)
		case h.about.role == instanceList && s.hostOf(h).IsRoot():
			r.askOurselves(s, h.about.name.Clone(), wire.TypeSRV)
		}
	}
}
