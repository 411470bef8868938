package rpl

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/hail/hail/internal/textfile"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// entryParser reads the lines between ENTRY_BEGIN and ENTRY_END.
type entryParser struct {
	*parser
	Entry
	section string
	origin  wire.Name
}

func (p *parser) entry() (*Entry, error) {
	e := entryParser{parser: p, Entry: Entry{Answers: make([][]wire.Record, 1)}}
	err := p.arguments(0)
	for err == nil && p.next() {
		if p.keyword() == "ENTRY_END" {
			return &e.Entry, p.arguments(0)
		}
		err = e.readLine()
	}
	if err == nil {
		err = errors.New("the file ends before ENTRY_END")
	}
	return nil, err
}

func (e *entryParser) readLine() (err error) {
	switch e.keyword() {
	case "MATCH":
		return e.eachWord(e.readMatch)
	case "ADJUST":
		return e.eachWord(e.readAdjust)
	case "REPLY":
		return e.eachWord(e.readReply)
	case "OPCODE":
		return errors.Join(e.arguments(1), e.eachWord(e.readOpcode))
	case "SECTION":
		return errors.Join(e.arguments(1), e.eachWord(e.readSection))
	case "$ORIGIN":
		if err = e.arguments(1); err == nil {
			e.origin, err = e.name(e.words[1])
		}
		return err
	case "EXTRA_PACKET":
		e.Answers = append(e.Answers, nil)
		return e.onlyIn("ANSWER")
	case "HEX_EDNSDATA_BEGIN":
		if err = e.onlyIn("ADDITIONAL"); err == nil {
			err = e.readOptions()
		}
		return err
	}
	return e.readRecord()
}

func (e *entryParser) onlyIn(section string) error {
	if e.section != section {
		return fmt.Errorf("%s belongs in SECTION %s", e.keyword(), section)
	}
	return e.arguments(0)
}

// eachWord gives read the words after the keyword, in upper case.
func (e *entryParser) eachWord(read func(word string) (known bool)) error {
	for _, word := range e.words[1:] {
		if !read(strings.ToUpper(word)) {
			return fmt.Errorf("unknown %s word %q", e.keyword(), word)
		}
	}
	return nil
}

func (e *entryParser) readMatch(word string) bool {
	match, known := matchWords[word]
	e.Match |= match
	return known
}

func (e *entryParser) readAdjust(word string) bool {
	e.CopyID = e.CopyID || word == "COPY_ID"
	e.CopyQuery = e.CopyQuery || word == "COPY_QUERY"
	return word == "COPY_ID" || word == "COPY_QUERY"
}

func (e *entryParser) readReply(word string) bool {
	flag, isFlag := wire.ParseFlag(word)
	rcode, isRCode := wire.ParseRCode(word)
	switch {
	case isFlag:
		e.Flags |= flag
	case isRCode:
		e.RCode, e.HasRCode = rcode, true
	case word == "DO":
		e.DO = true
	default:
		return e.readOpcode(word)
	}
	return true
}

func (e *entryParser) readOpcode(word string) bool {
	for _, opcode := range []wire.Opcode{wire.OpcodeQuery, wire.OpcodeNotify, wire.OpcodeUpdate} {
		if word == opcode.String() {
			e.Opcode = opcode
			return true
		}
	}
	return false
}

func (e *entryParser) readSection(word string) bool {
	e.section, e.origin = word, wire.Name{}
	return word == "QUESTION" || word == "ANSWER" || word == "AUTHORITY" || word == "ADDITIONAL"
}

func (e *entryParser) readOptions() error {
	for e.next() {
		if e.keyword() == "HEX_EDNSDATA_END" {
			return e.arguments(0)
		}
		data, err := hex.DecodeString(strings.Join(e.words, ""))
		if err != nil {
			return errors.New("want pairs of hex digits or HEX_EDNSDATA_END")
		}
		e.Options += wire.Options(data)
	}
	return errors.New("the file ends before HEX_EDNSDATA_END")
}

func (e *entryParser) readRecord() error {
	var list *[]wire.Record
	switch {
	case e.section == "" || len(e.words) == 1:
		return e.unknown()
	case !utf8.ValidString(strings.Join(e.words, "")):
		return textfile.ErrNotUTF8
	case e.section == "QUESTION":
		return e.readQuestion()
	case e.section == "ANSWER":
		list = &e.Answers[len(e.Answers)-1]
	case e.section == "AUTHORITY":
		list = &e.Authority
	default:
		list = &e.Additional
	}
	text := e.text
	if !strings.ContainsAny(text, `"\`) { // every kind of blank then parts two words
		text = strings.Join(e.words, " ")
	}
	record, err := rrtext.Parse(text, e.origin)
	if err != nil {
		return fmt.Errorf("bad record: %w", err)
	}
	*list = append(*list, record)
	return nil
}

func (e *entryParser) readQuestion() error {
	name, err := e.name(e.words[0])
	if err != nil {
		return err
	}
	class, classOK := wire.ClassIN, len(e.words) == 2
	if len(e.words) == 3 {
		class, classOK = rrtext.ParseClass(e.words[1])
	}
	kind, typeOK := rrtext.ParseType(e.words[len(e.words)-1])
	if !classOK || !typeOK {
		return fmt.Errorf("bad question %q: want NAME [CLASS] TYPE", strings.Join(e.words, " "))
	}
	e.Questions = append(e.Questions, wire.Question{Name: name, Type: kind, Class: class})
	return nil
}

func (e *entryParser) name(word string) (wire.Name, error) {
	if word == "@" {
		return e.origin, nil
	}
	name, err := wire.ParseName(word)
	if err == nil && !rrtext.IsAbsolute(word) {
		name, err = name.Join(e.origin)
	}
	if err != nil {
		return name, fmt.Errorf("bad name %q: %w", word, err)
	}
	return name, nil
}
