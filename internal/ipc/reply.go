package ipc

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
)

// StatusSize is the length of a status, which has no header.
const StatusSize = 4

// Reply is a message from the daemon. Each op uses only some of the fields.
type Reply struct {
	Header
	Flags     Flags
	Interface Interface
	Code      Code

	Service
	// Name is also the full name of a resolved service.
	Record
	Host string
	// Port is a service's, or the internal one of a mapping.
	Port            uint16
	ExternalPort    uint16
	ExternalAddress [4]byte
	Protocol        Protocol
}

// ParseReply decodes a body, and ignores any bytes after its last field.
func ParseReply(h Header, body []byte) (Reply, error) {
	r, c := Reply{Header: h}, codec{bytes: body, decoding: true}
	if !r.fields(&c) {
		return r, ErrUnknownOp
	}
	return r, c.err
}

// Append encodes r after b.
func (r Reply) Append(b []byte) ([]byte, error) {
	c := r.begin(b)
	r.fields(&c)
	return c.end()
}

// SetMoreComing sets that flag on the encoded reply at the start of b.
func SetMoreComing(b []byte) {
	flags := b[HeaderSize:]
	binary.BigEndian.PutUint32(flags, binary.BigEndian.Uint32(flags)|uint32(FlagMoreComing))
}

func (r *Reply) fields(c *codec) bool {
	word(c, &r.Flags)
	word(c, &r.Interface)
	word(c, &r.Code)
	switch r.Op {
	case ReplyRecordRegistered:
	case ReplyDomain:
		c.text(&r.Domain, longString)
	case ReplyServiceRegistered, ReplyBrowse:
		r.Service.fields(c)
	case ReplyResolved:
		c.text(&r.Name, longString)
		c.text(&r.Host, longString)
		short(c, &r.Port)
		blob(c, &r.Data)
	case ReplyQuery, ReplyAddress:
		r.question(c)
		r.content(c)
	case ReplyPortMapping:
		c.raw(r.ExternalAddress[:])
		protocol := [1]byte{byte(r.Protocol)} // a word in the request, but a byte here
		c.raw(protocol[:])
		r.Protocol = Protocol(protocol[0])
		short(c, &r.Port)
		short(c, &r.ExternalPort)
		word(c, &r.TTL)
	case ReplyRefusal:
		c.raw(make([]byte, 6))
	default:
		return false
	}
	return true
}

// AppendStatus encodes a status after b.
func AppendStatus(b []byte, code Code) []byte { return binary.BigEndian.AppendUint32(b, uint32(code)) }

// ReadStatus returns nil for [OK], another [Code] as it is, or the reason why none came.
func ReadStatus(r io.Reader) error {
	var code Code
	if err := binary.Read(r, binary.BigEndian, &code); err != nil {
		return err
	}
	return code.Err()
}

// AppendPropertySize encodes all of the answer to [OpGetProperty] that comes before the value.
func AppendPropertySize(b []byte, size int) []byte {
	return binary.BigEndian.AppendUint32(AppendStatus(b, OK), uint32(size))
}

// ReadProperty reads the value that follows the status. It takes memory only as the bytes come.
func ReadProperty(r io.Reader) ([]byte, error) {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	var value bytes.Buffer
	_, err := io.CopyN(&value, r, int64(size))
	return value.Bytes(), err
}

// AppendVersion encodes the whole answer to a request for [PropertyVersion].
func AppendVersion(b []byte, version uint32) []byte {
	return binary.BigEndian.AppendUint32(AppendPropertySize(b, 4), version)
}

// ReadVersion reads what [AppendVersion] writes after the status.
func ReadVersion(r io.Reader) (uint32, error) {
	value, err := ReadProperty(r)
	if err != nil || len(value) != 4 {
		return 0, cmp.Or(err, ErrField)
	}
	return binary.BigEndian.Uint32(value), nil
}

// AppendPID encodes the whole answer to [OpGetPID], whose value alone is in the host's byte order.
func AppendPID(b []byte, pid int32) []byte {
	return binary.NativeEndian.AppendUint32(AppendStatus(b, OK), uint32(pid))
}
