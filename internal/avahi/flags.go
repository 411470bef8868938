package avahi

// PublishFlags qualify an entry of a group.
type PublishFlags uint32

// The flags of an entry.
const (
	PublishUnique PublishFlags = 1 << iota
	PublishNoProbe
	PublishNoAnnounce // accepted, and ignored
	PublishAllowMultiple
	PublishNoReverse
	PublishNoCookie
	PublishUpdate
	PublishWideArea
	PublishMulticast

	publishTransports = PublishWideArea | PublishMulticast
)

// LookupFlags qualify a browser or a resolver.
type LookupFlags uint32

// The flags of a lookup.
const (
	LookupWideArea LookupFlags = 1 << iota
	LookupMulticast
	LookupNoTXT
	LookupNoAddress

	lookupTransports = LookupWideArea | LookupMulticast
)

// ResultFlags say where a result came from.
type ResultFlags uint32

// The flags of a result.
const (
	ResultCached ResultFlags = 1 << iota
	ResultWideArea
	ResultMulticast
	ResultLocal
	ResultOurOwn
	ResultStatic
)

func (f ResultFlags) when(condition bool) ResultFlags {
	if condition {
		return f
	}
	return 0
}

func checkFlags[F PublishFlags | LookupFlags](flags, allowed, exclusive F) error {
	if flags&^allowed != 0 || flags&exclusive == exclusive {
		return ErrInvalidFlags.with("%#x", uint32(flags))
	}
	return nil
}
