package zonefile

import (
	"encoding/binary"
	"errors"
	"math"
	"regexp"
	"strconv"
)

// miekg/dns needs seconds wherever there are minutes, and rounds them down.
var locationPattern = func() *regexp.Regexp {
	const (
		angle  = `(\d{1,3}) (?:([0-5]?\d) (?:([0-5]?\d(?:\.\d{1,3})?) )?)?`
		metres = `(?:\d{1,8}(?:\.\d{1,2})?|\.\d{1,2})`
		size   = `(?: (` + metres + `)m?)?`
	)
	return regexp.MustCompile(`(?i)^` + angle + `([NS]) ` + angle + `([EW]) (-?` + metres + `)m?` + size + size + size + `$`)
}()

var errLocation = errors.New("not DEGREES [MINUTES [SECONDS]] N|S, the same with E|W, ALTITUDE, and up to three sizes, all in range")

// location reads the data of a LOC record. RFC 1876 §2, §3.
func (d *dataReader) location(words []word) error {
	const seaLevel, largestSize = 100_000_00, 90_000_000_00 // in centimetres
	match := locationPattern.FindStringSubmatch(joinWords(words))
	if match == nil {
		return errLocation
	}
	d.out = append(d.out, 0) // the version
	for i, usual := range [...]string{"1", "10000", "10"} {
		if match[10+i] != "" {
			usual = match[10+i]
		}
		digit, power := scaled(usual, 100), byte(0)
		if digit > largestSize {
			return errLocation
		}
		for ; digit >= 10; digit /= 10 {
			power++
		}
		d.out = append(d.out, byte(digit)<<4|power)
	}
	latitude, north := arc(match[1:5], 90)
	longitude, east := arc(match[5:9], 180)
	altitude := seaLevel + scaled(match[9], 100)
	if !north || !east || altitude < 0 || altitude > math.MaxUint32 {
		return errLocation
	}
	for _, field := range [...]uint32{latitude, longitude, uint32(altitude)} {
		d.out = binary.BigEndian.AppendUint32(d.out, field)
	}
	return nil
}

// arc turns degrees, minutes, seconds and a compass point into thousandths of a second from 2³¹.
func arc(parts []string, mostDegrees int64) (value uint32, inRange bool) {
	const degree = 3_600_000
	size := scaled(parts[0], degree) + scaled(parts[1], degree/60) + scaled(parts[2], degree/3600)
	inRange = size <= mostDegrees*degree
	if point := parts[3][0] | 0x20; point == 's' || point == 'w' {
		size = -size
	}
	return uint32(1<<31 + size), inRange
}

// scaled multiplies a decimal that the pattern has passed. An absent one is zero.
func scaled(decimal string, by float64) int64 {
	value, _ := strconv.ParseFloat(decimal, 64)
	return int64(math.Round(value * by))
}
