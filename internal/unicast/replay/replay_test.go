package replay

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/unicast/rpl"
	"github.com/hail/hail/internal/wire"
)

// mirror sends each query back once, as its reply, and then hangs up.
type mirror struct{ last *wire.Message }

func (m *mirror) send(_ rpl.Step, query *wire.Message) error { m.last = query; return nil }
func (m *mirror) close()                                     {}

func (m *mirror) receive(*rpl.Entry) (reply *wire.Message, err error) {
	if reply, m.last = m.last, nil; reply == nil {
		return nil, errClosed
	}
	return reply, nil
}

func TestAFailureShowsStepExpectedAndActual(t *testing.T) {
	const check = "\nSTEP 2 CHECK_ANSWER\nENTRY_BEGIN\n"
	for checks, want := range map[string]string{
		"MATCH flags\nREPLY RD\nENTRY_END" + check + "MATCH CONNECTION_CLOSED": "",
		"MATCH flags answer\nREPLY QR\nSECTION ANSWER\na. A 192.0.2.1": `f:7: step 2: the reply is not as expected
  flags
    expected: QR
    actual:   RD
  answer
    expected: a. 3600 IN A 192.0.2.1
    actual:   (nothing)`,
		"MATCH CONNECTION_CLOSED": "expected: closed\n    actual:   a reply, NOERROR",
		"ENTRY_END" + check:       "expected: a whole reply\n    actual:   closed",
	} {
		scenario, err := rpl.Parse("f", "CONFIG_END\nSCENARIO_BEGIN\nSTEP 1 QUERY\nENTRY_BEGIN\nREPLY RD\nENTRY_END"+check+checks+"\nENTRY_END\nSCENARIO_END")
		if err != nil {
			t.Fatal(err)
		}
		s := stage{scenario: scenario, clock: new(clock)}
		err = s.play(setup{start: func(*stage) (subject, error) { return new(mirror), nil }})
		if (err == nil) != (want == "") || err != nil && !strings.HasSuffix(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

func TestFamiliesAreInferredFromContent(t *testing.T) {
	mocks := []rpl.Range{{}}
	for want, scenario := range map[Family]*rpl.Scenario{
		Server:      {HasServerBlock: true},
		Validator:   {Ranges: mocks, MentionsDNSSEC: true},
		ClientCache: {Ranges: mocks},
	} {
		if got := infer(scenario); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAlarmsRingInOrderAtTheirOwnTime(t *testing.T) {
	var c clock
	var rung []int64
	ring := func() { rung = append(rung, c.Now().Unix()) }
	c.AfterFunc(3*time.Second, ring)
	c.AfterFunc(time.Second, ring)
	c.AfterFunc(9*time.Second, ring)
	stop := c.AfterFunc(2*time.Second, ring)
	if !stop() || stop() {
		t.Error("an alarm stops exactly once")
	}
	c.advance(5 * time.Second)
	if ring(); !slices.Equal(rung, []int64{1, 3, 5}) {
		t.Errorf("rang at %v", rung)
	}
}
