//go:build !portable

package oslink

import (
	"os"
	"sync"
	"testing"
	"time"
)

func TestClosingAWakerWaitsForItsReader(t *testing.T) {
	source, sink, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	defer sink.Close()
	w, err := newWaker(int(source.Fd()))
	if err != nil {
		t.Fatal(err)
	}

	var reader sync.WaitGroup
	defer reader.Wait()
	reading := make(chan struct{})
	begin := sync.OnceFunc(func() { close(reading) })
	reader.Go(func() {
		w.run(func() bool {
			begin()
			time.Sleep(50 * time.Millisecond) // a signal from Close would hide a race from the detector
			w.tick(true)
			return false
		})
	})
	<-reading
	if err := w.Close(); err != nil {
		t.Error(err)
	}
	if !w.ticking {
		t.Error("Close returned in the middle of a read")
	}
}
