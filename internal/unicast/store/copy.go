package store

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// A copy is an ordinary zone file after this comment. Its time of modification
// is when a primary last said that it was current.
const (
	copyHeader    = "; hail secondary copy 1\n"
	copyExtension = "copy"
)

// SaveCopy keeps a secondary zone.
func (d *Dir) SaveCopy(z *zone.Zone) error {
	return replace(d.file(z.Origin(), copyExtension), func(out *bufio.Writer) {
		fmt.Fprint(out, copyHeader)
		for record := range z.Records() {
			fmt.Fprintln(out, zonefile.Line(record))
		}
	})
}

// ConfirmCopy notes when a copy was found current.
func (d *Dir) ConfirmCopy(origin wire.Name, at time.Time) error {
	return os.Chtimes(d.file(origin, copyExtension), at, at)
}

// LoadCopy returns a secondary zone, and when it was last found current.
func (d *Dir) LoadCopy(origin wire.Name, limits zonefile.Limits) (*zone.Zone, time.Time, error) {
	file, err := os.Open(d.file(origin, copyExtension))
	if err != nil {
		return nil, time.Time{}, err
	}
	defer file.Close()
	header := make([]byte, len(copyHeader))
	if _, err := io.ReadFull(file, header); err != nil || string(header) != copyHeader {
		return nil, time.Time{}, fmt.Errorf("%s is not a copy in format 1", file.Name())
	}
	info, err := file.Stat()
	if err != nil {
		return nil, time.Time{}, err
	}
	z, report := zone.Load(zonefile.Source{File: file.Name(), Origin: &origin, Limits: limits, Copied: true})
	return z, info.ModTime(), report.Err()
}
