package authority_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

var longName = strings.Repeat(strings.Repeat("x", 60)+".", 4)

var lookupZone = head + `
www A 192.0.2.1
    TXT text
a.b.c TXT deep
*.wild TXT any
here.wild A 192.0.2.2
*.alias CNAME www
one CNAME two
two CNAME www
dangling CNAME nothing
away CNAME elsewhere.
across CNAME host.hosted
down CNAME x.sub
loop CNAME pool
pool CNAME loop
old 99 DNAME b.c
long DNAME ` + longName + `
@ MX 1 www
  MX 2 WWW
sub NS ns.sub
    NS ns
ns.sub AAAA 2001:db8::1
hosted NS ns
    DS 1 13 9 ab
big NS ns.big
$GENERATE 1-40 ns.big A 192.0.2.$
spare NS ns.big
$GENERATE 1-40 many A 192.0.2.$
mail MX 1 many
$GENERATE 1-30 c$ CNAME c${1}
`

func TestLookup(t *testing.T) {
	const soa = " |  | z. 60 SOA 1"
	r := newRig(t, "", configOf(zoneOf(lookupZone), zoneOf("hosted.z. 5 SOA . . 7 1 1 1 9\nhost 5 A 192.0.2.7")))
	for question, want := range map[string]string{
		"WwW.Z. A":    "NOERROR aa | WwW.Z. 300 A 192.0.2.1",
		"www.z. ANY":  "NOERROR aa | www.z. 300 A 192.0.2.1",
		"www.z. AAAA": "NOERROR aa" + soa,
		"b.c.z. A":    "NOERROR aa" + soa,
		"b.c.z. ANY":  "NOERROR aa" + soa,
		"x.b.c.z. A":  "NXDOMAIN aa" + soa,
		"other. A":    "REFUSED",

		"x.Y.wild.z. TXT":    `NOERROR aa | x.Y.wild.z. 300 TXT "any"`,
		"x.wild.z. A":        "NOERROR aa" + soa,
		"here.wild.z. TXT":   "NOERROR aa" + soa,
		"x.here.wild.z. TXT": "NXDOMAIN aa" + soa,
		"x.alias.z. A":       "NOERROR aa | x.alias.z. 300 CNAME www.z., www.z. 300 A 192.0.2.1",

		"one.z. A":      "NOERROR aa | one.z. 300 CNAME two.z., two.z. 300 CNAME www.z., www.z. 300 A 192.0.2.1",
		"one.z. CNAME":  "NOERROR aa | one.z. 300 CNAME two.z.",
		"one.z. ANY":    "NOERROR aa | one.z. 300 CNAME two.z.",
		"dangling.z. A": "NXDOMAIN aa | dangling.z. 300 CNAME nothing.z. | z. 60 SOA 1",
		"away.z. A":     "NOERROR aa | away.z. 300 CNAME elsewhere.",
		"across.z. A":   "NOERROR aa | across.z. 300 CNAME host.hosted.z., host.hosted.z. 5 A 192.0.2.7",
		"loop.z. A":     "NOERROR aa | loop.z. 300 CNAME pool.z., pool.z. 300 CNAME loop.z.",

		"A.old.z. TXT":           `NOERROR aa | old.z. 99 DNAME b.c.z., A.old.z. 99 CNAME A.b.c.z., A.b.c.z. 300 TXT "deep"`,
		"old.z. TXT":             "NOERROR aa" + soa,
		"too-long-now.long.z. A": "YXDOMAIN aa | long.z. 300 DNAME " + longName,

		"z. MX":        "NOERROR aa | z. 300 MX 1 www.z., z. 300 MX 2 WWW.z. | " + " | www.z. 300 A 192.0.2.1",
		"ns.sub.z. A":  "NOERROR |  | sub.z. 300 NS ns.sub.z., sub.z. 300 NS ns.z. | ns.sub.z. 300 AAAA 2001:db8::1, ns.z. 300 A 192.0.2.53",
		"sub.z. DS":    "NOERROR aa" + soa,
		"hosted.z. DS": "NOERROR aa | hosted.z. 300 DS 1 13 9 AB",
		"hosted.z. A":  "NOERROR aa |  | hosted.z. 5 SOA 7",
		"down.z. A": "NOERROR aa | down.z. 300 CNAME x.sub.z. | sub.z. 300 NS ns.sub.z., sub.z. 300 NS ns.z. | " +
			"ns.sub.z. 300 AAAA 2001:db8::1, ns.z. 300 A 192.0.2.53",

		// Only what must be there brings truncation. RFC 2181 §9, RFC 9471 §3.
		"many.z. A":  "NOERROR tc",
		"big.z. A":   "NOERROR tc",
		"spare.z. A": "NOERROR |  | spare.z. 300 NS ns.big.z.",
		"mail.z. MX": "NOERROR aa | mail.z. 300 MX 1 many.z.",
	} {
		r.want(question, want)
	}
	if reply := r.ask("c1.z. A"); len(reply.Answer) != 16 || reply.Rcode != dns.RcodeSuccess {
		t.Errorf("a long chain:\n%v", reply)
	}

	config := configOf(zoneOf(lookupZone))
	config.MinimalResponses = true
	r.configure(config)
	r.want("z. NS", "NOERROR aa | z. 300 NS ns.z.")
	r.want("hosted.z. A", "NOERROR |  | hosted.z. 300 NS ns.z. | ns.z. 300 A 192.0.2.53")
}

func TestLocalNamesAreRefusedUnlessTheirZoneIsLoaded(t *testing.T) {
	r := newRig(t, "", configOf(zoneOf(". 1 SOA . . 1 1 1 1 1\n* 1 TXT x"), zoneOf("corp.local. 1 SOA . . 2 1 1 1 1")))
	r.want("printer.example. TXT", `NOERROR aa | printer.example. 1 TXT "x"`)
	r.want("printer.LOCAL. TXT", "REFUSED")
	r.want("corp.local. SOA", "NOERROR aa | corp.local. 1 SOA 2")
	r.wantLogged("belong to Multicast DNS")
}

// signedZone has names in canonical order, each with the types to sign. Its signatures are not real.
func signedZone(hashed bool) string {
	const signature = "%s RRSIG %s 13 1 300 20300101000000 20200101000000 1 z. YWJj\n"
	text := head + "a.ent TXT x\ninsecure NS elsewhere.\nsecure NS elsewhere.\n DS 1 13 9 ab\n*.wild TXT x\n"
	names := [][]string{{"z.", "SOA", "NS"}, {"a.ent.z.", "TXT"}, {"insecure.z."}, {"ns.z.", "A"}, {"secure.z.", "DS"}, {"*.wild.z.", "TXT"}}
	for i, name := range names {
		if !hashed {
			text += fmt.Sprintf("%s NSEC %s\n", name[0], names[(i+1)%len(names)][0])
			name = append(name, "NSEC")
		}
		for _, t := range name[1:] {
			text += fmt.Sprintf(signature, name[0], t)
		}
	}
	if !hashed {
		return text
	}
	var hashes []string
	for _, name := range []string{"z.", "ent.z.", "a.ent.z.", "ns.z.", "secure.z.", "wild.z.", "*.wild.z."} { // insecure.z. is opted out
		hashes = append(hashes, dns.HashName(name, dns.SHA1, 3, "abcd"))
	}
	slices.Sort(hashes)
	for i, hash := range hashes {
		text += fmt.Sprintf("%s NSEC3 1 1 3 abcd %s\n"+signature, hash, hashes[(i+1)%len(hashes)], hash, "NSEC3")
	}
	return text + "@ NSEC3PARAM 1 0 3 abcd\n"
}

func TestNSECProofs(t *testing.T) { // RFC 4035 §3.1
	const soa = " aa |  | z. 60 SOA 1, signed, "
	r := newRig(t, "", configOf(zoneOf(signedZone(false))))
	for question, want := range map[string]string{
		"ns.z. A":            "NOERROR aa | ns.z. 300 A 192.0.2.53",
		"no.z. A":            "NXDOMAIN aa |  | z. 60 SOA 1",
		"z. NS +do":          "NOERROR aa | z. 300 NS ns.z., signed |  | ns.z. 300 A 192.0.2.53, signed",
		"ns.z. TXT +do":      "NOERROR" + soa + "ns.z. NSEC, signed",
		"ent.z. TXT +do":     "NOERROR" + soa + "z. NSEC, signed",
		"other.z. A +do":     "NXDOMAIN" + soa + "ns.z. NSEC, signed, z. NSEC, signed",
		"b.z. A +do":         "NXDOMAIN" + soa + "z. NSEC, signed",
		"x.wild.z. TXT +do":  `NOERROR aa | x.wild.z. 300 TXT "x", signed | *.wild.z. NSEC, signed`,
		"x.wild.z. A +do":    "NOERROR" + soa + "*.wild.z. NSEC, signed",
		"x.secure.z. A +do":  "NOERROR |  | secure.z. 300 NS elsewhere., secure.z. 300 DS 1 13 9 AB, signed",
		"insecure.z. A +do":  "NOERROR |  | insecure.z. 300 NS elsewhere., insecure.z. NSEC, signed",
		"insecure.z. DS +do": "NOERROR" + soa + "insecure.z. NSEC, signed",
	} {
		r.want(question, want)
	}
}

func TestNSEC3Proofs(t *testing.T) { // RFC 5155 §7.2
	r := newRig(t, "", configOf(zoneOf(signedZone(true))))
	hashedOwner := dns.HashName("z.", dns.SHA1, 3, "abcd") + ".z."
	for question, names := range map[string][]string{ // "=" is to be matched, and the rest covered
		"ns.z. TXT":            {"=ns.z."},
		"ent.z. TXT":           {"=ent.z."},
		"x.y.ent.z. A":         {"=ent.z.", "y.ent.z.", "*.ent.z."},
		"x.y.wild.z. TXT":      {"y.wild.z."},
		"x.y.wild.z. A":        {"=wild.z.", "y.wild.z.", "=*.wild.z."},
		"x.insecure.z. A":      {"=z.", "insecure.z."},
		"insecure.z. DS":       {"=z.", "insecure.z."},
		hashedOwner + " NSEC3": {"=z.", hashedOwner, "*.z."},
	} {
		reply, used := r.ask(question+" +do"), map[dns.RR]bool{}
		proofs := slices.DeleteFunc(slices.Clone(reply.Ns), func(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeNSEC3 })
		for _, name := range names {
			name, exact := strings.CutPrefix(name, "=")
			at := slices.IndexFunc(proofs, func(rr dns.RR) bool {
				return rr.(*dns.NSEC3).Match(name) == exact && (exact || rr.(*dns.NSEC3).Cover(name))
			})
			if at < 0 {
				t.Fatalf("%s: nothing for %s in\n%v", question, name, reply)
			}
			used[proofs[at]] = true
		}
		if len(used) != len(proofs) {
			t.Errorf("%s: more than is needed in\n%v", question, reply)
		}
	}
}

// repeater is a client that makes no garbage of its own.
func repeater(r *rig, network string, q *dns.Msg) func() {
	conn, packet, reply := dnstest.Dial(r.t, r.server, network, client), dnstest.Pack(r.t, q), make([]byte, 4096)
	if network == "tcp" {
		packet = dnstest.Frame(packet)
	}
	return func() {
		_, _ = conn.Write(packet) // Read fails too
		if _, err := conn.Read(reply); err != nil {
			r.t.Fatal(err)
		}
	}
}

func TestAnsweringAllocatesNothing(t *testing.T) {
	for _, text := range []string{lookupZone, signedZone(false), signedZone(true)} {
		r := newRig(t, "", configOf(zoneOf(text)))
		for _, text := range []string{"NS.z. A", "z. MX", "x.WILD.z. TXT", "x.wild.z. A", "No.Such.z. A", "one.z. A", "a.OLD.z. TXT", "x.sub.z. A", "Other. A"} {
			q := question(text + " +do")
			q.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: strings.Repeat("01", 24)}}
			if allocations := testing.AllocsPerRun(50, repeater(r, "udp", q)); allocations > 0 {
				t.Errorf("%s: %v allocations", text, allocations)
			}
		}
	}
}

// FuzzQuery requires that no name or type upsets the look-up, and that AA is set unless the client is sent elsewhere.
func FuzzQuery(f *testing.F) {
	f.Add("x.wild", uint16(16), uint8(1))
	f.Add(strings.Repeat("a.", 125)+"a", uint16(1), uint8(2))
	texts := []string{lookupZone, signedZone(false), signedZone(true)}
	f.Fuzz(func(t *testing.T, name string, kind uint16, which uint8) {
		q := dnstest.Query(name+".z.", kind).SetEdns0(1232, true)
		if packet, err := q.Pack(); err != nil || q.Unpack(packet) != nil || !dns.IsSubDomain("z.", q.Question[0].Name) || kind == dns.TypeAXFR || kind == dns.TypeIXFR {
			return
		}
		r := newRig(t, "", configOf(zoneOf(texts[int(which)%len(texts)])))
		if reply := r.send("tcp", client, q, nil).Receive(); !reply.Authoritative && (len(reply.Ns) == 0 || reply.Ns[0].Header().Rrtype != dns.TypeNS) {
			t.Error(reply)
		}
	})
}
