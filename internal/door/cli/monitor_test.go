package cli

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/hail/hail/internal/multicast/capture"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/monitor"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

func packed(m wire.Message) []byte {
	packet, _ := m.Append(nil, wire.Multicast)
	return packet
}

func answering(lines ...string) []byte {
	records := rrtext.MustParse(lines...)
	for i, r := range records {
		records[i].CacheFlush = r.Type != wire.TypePTR
	}
	return packed(wire.Message{Flags: wire.FlagQR | wire.FlagAA, Answers: records})
}

func asking(name string, kind wire.Type) []wire.Question {
	return []wire.Question{{Name: wire.MustParseName(name), Type: kind, Class: wire.ClassIN}}
}

func heardFrom(from string, data []byte) capture.Packet {
	source := netip.MustParseAddrPort(from)
	return capture.Packet{Interface: "eth0", Source: source, Destination: link.FamilyOf(source.Addr()).Group(), HopLimit: 255, Data: data}
}

// someTraffic has its packets numbered by their IDs, from 1.
func someTraffic() []capture.Packet {
	const lab = `Lab\ 2\.1._ipp._tcp.local.`
	probe := wire.Message{Questions: asking("nas.local", wire.TypeANY), Authority: rrtext.MustParse("nas.local. 120 AAAA fe80::9")}
	probe.Questions[0].UnicastResponse = true
	broken := answering("banana.local. 120 A 192.0.2.66", "banana.local. 120 AAAA fe80::66")
	packets := []capture.Packet{
		heardFrom("192.0.2.1:5353", packed(wire.Message{Questions: asking("_ipp._tcp.local", wire.TypePTR), Answers: rrtext.MustParse("_ipp._tcp.local. 99 PTR Old._ipp._tcp.local.")})),
		heardFrom("192.0.2.7:5353", answering("_ipp._tcp.local. 4500 PTR "+lab, lab+" 120 SRV 0 0 631 printer.local.", lab+` 4500 TXT "rp=a b" "c"`, "printer.local. 120 A 192.0.2.7")),
		heardFrom("[fe80::9]:5353", packed(probe)),
		heardFrom("192.0.2.66:5353", broken[:len(broken)-1]),
		heardFrom("192.0.2.7:5353", answering("_https._tcp.local. 0 PTR Büro._https._tcp.local.")),
		heardFrom("192.0.2.1:40000", packed(wire.Message{Questions: asking("printer.local", wire.TypeHTTPS)})),
	}
	for i := range packets {
		packets[i].Data[1] = byte(i + 1)
	}
	return packets
}

// saveCapture has the packets a second apart, from noon.
func saveCapture(t *testing.T, packets ...capture.Packet) string {
	t.Helper()
	file := &captureFile{name: filepath.Join(t.TempDir(), "in.pcapng")}
	defer file.close() //nolint:errcheck // reading it back will tell
	for i, p := range packets {
		p.Time = time.Date(2020, 1, 2, 12, 0, i, 0, time.Local)
		if err := file.write(p); err != nil {
			t.Fatal(err)
		}
	}
	return file.name
}

func runMonitor(t *testing.T, args ...string) (stdout, stderr string, status int) {
	var out, messages strings.Builder
	status = Run(t.Context(), append([]string{"monitor"}, args...), &out, &messages)
	return out.String(), messages.String(), status
}

func TestMonitorShowsPacketsAndSumsThemUp(t *testing.T) {
	got, messages, status := runMonitor(t, "-r", saveCapture(t, someTraffic()...))
	want := `12:00:00.000 eth0 192.0.2.1 > 224.0.0.251 query, 51 bytes
  question   _ipp._tcp.local. PTR
  known      _ipp._tcp.local. 99 PTR Old._ipp._tcp.local.
12:00:01.000 eth0 192.0.2.7 > 224.0.0.251 response, 114 bytes
  answer     _ipp._tcp.local. 4500 PTR Lab\ 2\.1._ipp._tcp.local.
  answer     Lab\ 2\.1._ipp._tcp.local. 120 SRV 0 0 631 printer.local. (flush)
  answer     Lab\ 2\.1._ipp._tcp.local. 4500 TXT "rp=a b" "c" (flush)
  answer     printer.local. 120 A 192.0.2.7 (flush)
12:00:02.000 eth0 fe80::9 > ff02::fb probe, 55 bytes
  question   nas.local. ANY (unicast reply)
  authority  nas.local. 120 AAAA fe80::9
12:00:03.000 eth0 192.0.2.66 > 224.0.0.251 response, 67 bytes
  answer     banana.local. 120 A 192.0.2.66 (flush)
  MALFORMED  packet ends inside a question or record
12:00:04.000 eth0 192.0.2.7 > 224.0.0.251 goodbye, 49 bytes
  answer     _https._tcp.local. 0 PTR Büro._https._tcp.local.
12:00:05.000 eth0 192.0.2.1:40000 > 224.0.0.251 query, 31 bytes
  question   printer.local. HTTPS
  note       a one-shot query, which is answered by unicast

6 packets and 367 bytes from 4 senders in 5s; 1 malformed.

PACKETS  BYTES  QUERIES  RESPONSES  SENDER
2        163    0        2          192.0.2.7 on eth0 (printer.local)
2        82     2        0          192.0.2.1 on eth0
1        67     0        1          192.0.2.66 on eth0 (banana.local)
1        55     1        0          fe80::9 on eth0

MALFORMED  SENDER                             LAST FAULT
1          192.0.2.66 on eth0 (banana.local)  packet ends inside a question or record
`
	if diff := cmp.Diff(want, got); diff != "" || messages != "" || status != 0 {
		t.Errorf("status %d %s\n%s\n%s", status, messages, diff, got)
	}
}

func TestMonitorJSON(t *testing.T) {
	got, _, _ := runMonitor(t, "--json", "-r", saveCapture(t, someTraffic()[1:4]...))
	want := `{"event":"packet","time":"@0","interface":"eth0","source":"192.0.2.7","source_port":5353,"destination":"224.0.0.251","destination_port":5353,` +
		`"ip_ttl":255,"bytes":114,"kind":"response","id":2,"flags":["qr","aa"],"questions":[],"answers":[` +
		`{"name":"_ipp._tcp.local.","type":"PTR","class":"IN","ttl":4500,"flush":false,"data":"Lab\\0322\\.1._ipp._tcp.local."},` +
		`{"name":"Lab\\0322\\.1._ipp._tcp.local.","type":"SRV","class":"IN","ttl":120,"flush":true,"data":"0 0 631 printer.local."},` +
		`{"name":"Lab\\0322\\.1._ipp._tcp.local.","type":"TXT","class":"IN","ttl":4500,"flush":true,"data":"\"rp=a b\" \"c\"","txt":["rp=a b","c"]},` +
		`{"name":"printer.local.","type":"A","class":"IN","ttl":120,"flush":true,"data":"192.0.2.7"}],"authority":[],"additional":[]}` + "\n" +
		`{"event":"packet","time":"@1","interface":"eth0","source":"fe80::9","source_port":5353,"destination":"ff02::fb","destination_port":5353,` +
		`"ip_ttl":255,"bytes":55,"kind":"probe","id":3,"flags":[],"questions":[{"name":"nas.local.","type":"ANY","class":"IN","unicast":true}],"answers":[],` +
		`"authority":[{"name":"nas.local.","type":"AAAA","class":"IN","ttl":120,"flush":false,"data":"fe80::9"}],"additional":[]}` + "\n" +
		`{"event":"packet","time":"@2","interface":"eth0","source":"192.0.2.66","source_port":5353,"destination":"224.0.0.251","destination_port":5353,` +
		`"ip_ttl":255,"bytes":67,"kind":"response","id":4,"flags":["qr","aa"],"questions":[],"answers":[` +
		`{"name":"banana.local.","type":"A","class":"IN","ttl":120,"flush":true,"data":"192.0.2.66"}],"authority":[],"additional":[],` +
		`"malformed":"packet ends inside a question or record"}` + "\n" +
		`{"event":"summary","packets":3,"bytes":236,"queries":1,"responses":2,"malformed":1,"seconds":2,"dropped":0,"unlisted":0,"senders":[` +
		`{"address":"192.0.2.7","interface":"eth0","host":"printer.local.","packets":1,"bytes":114,"queries":0,"responses":1,"malformed":0},` +
		`{"address":"192.0.2.66","interface":"eth0","host":"banana.local.","packets":1,"bytes":67,"queries":0,"responses":1,"malformed":1,` +
		`"fault":"packet ends inside a question or record"},` +
		`{"address":"fe80::9","interface":"eth0","packets":1,"bytes":55,"queries":1,"responses":0,"malformed":0}]}` + "\n"
	for i, mark := range []string{"@0", "@1", "@2"} {
		want = strings.Replace(want, mark, time.Date(2020, 1, 2, 12, 0, i, 0, time.Local).UTC().Format(time.RFC3339), 1)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s\n%s", diff, got)
	}
}

// chosen returns the IDs of the packets in some JSON output.
func chosen(t *testing.T, output string) (ids string) {
	t.Helper()
	for line := range strings.Lines(output) {
		var p packetJSON
		if strings.HasPrefix(line, `{"event":"packet"`) && json.Unmarshal([]byte(line), &p) == nil {
			ids += string('0' + rune(p.ID))
		}
	}
	return ids
}

func TestMonitorFilters(t *testing.T) {
	file := saveCapture(t, someTraffic()...)
	for flags, want := range map[string]string{
		"--name=printer": "26", "--name=PRINTER.local.": "26", "--name=printer.": "", "--name=nana.local": "", "--name=*nana": "4",
		"--name=Lab 2.1": "2", `--name=Lab\0322\.1._ipp._tcp.local.`: "2", `--name=Lab\ 2\.1`: "2", "--name=BÜRO": "5", "--name=old|--name=nas": "13",
		"--type=ipp": "12", "--type=_ipp._tcp.local.": "12", "--type=ipp.udp": "", "--type=aaaa": "3", "--type=https": "56", "--type=A,ANY": "234",
		"--type=A|--name=printer": "2", "--type=TXT|--name=printer": "",
		"--from=192.0.2.7": "25", "--from=192.0.2.0/28|--type=PTR": "125", "--from=fe80::9%eth0,192.0.2.66": "34", "--from=::ffff:192.0.2.1": "16",
		"--malformed": "4", "--count=2|--type=ipp,https": "12", "-i=eth*": "123456", "-i=wlan0": "", "--exclude-interface=eth0": "",
	} {
		saved := filepath.Join(t.TempDir(), "out.pcap")
		out, messages, status := runMonitor(t, append(strings.Split(flags, "|"), "--json", "-r", file, "-w", saved)...)
		again, _, _ := runMonitor(t, "--json", "-r", saved)
		if got := chosen(t, out); got != want || chosen(t, again) != want || (status == 1) != (want == "") || messages != "" {
			t.Errorf("%s: shows %q and saves %q, want %q; status %d %s", flags, got, chosen(t, again), want, status, messages)
		}
	}
}

func TestMonitorSaysWhatIsWrongWithAPacket(t *testing.T) {
	sound := answering("a.local. 1 A 192.0.2.1")
	for want, edit := range map[string]func(*capture.Packet){
		"MALFORMED  packet is shorter than a DNS header": func(p *capture.Packet) { p.Data = nil },
		"MALFORMED  TXT record: data does not fit":       func(p *capture.Packet) { p.Data[22] = byte(wire.TypeTXT) },
		"MALFORMED  compression pointer loops":           func(p *capture.Packet) { p.Data[12], p.Data[13] = 0xc0, 12 },
		"note       2 bytes follow the last record":      func(p *capture.Packet) { p.Data = append(p.Data, 0, 0) },
		"note       the capture lacks the last 3 bytes":  func(p *capture.Packet) { p.Data, p.Missing = p.Data[:len(p.Data)-3], 3 },
		"note       its IP TTL is 1,":                    func(p *capture.Packet) { p.HopLimit = 1 },
		"a response that is not from port 5353":          func(p *capture.Packet) { p.Source = netip.AddrPortFrom(p.Source.Addr(), 1) },
		"for its response code, REFUSED":                 func(p *capture.Packet) { p.Data[3] = 5 },
		"for its opcode, UPDATE":                         func(p *capture.Packet) { p.Data[2] |= 5 << 3 },
		"more known answers follow":                      func(p *capture.Packet) { p.Data[2] = 2 },
		"longer than the 9000 bytes allowed":             func(p *capture.Packet) { p.Data = append(p.Data, make([]byte, 8973-len(sound))...) },
	} {
		p := heardFrom("192.0.2.1:5353", bytes.Clone(sound))
		edit(&p)
		got, _, _ := runMonitor(t, "-r", saveCapture(t, p))
		if !strings.Contains(got, want) || strings.Contains(got, "1 malformed") != strings.HasPrefix(want, "MALFORMED") {
			t.Errorf("want %q in\n%s", want, got)
		}
	}
}

func TestMonitorRefusesWhatItCannotDo(t *testing.T) {
	file := saveCapture(t, someTraffic()...)
	whole, _ := os.ReadFile(file)
	text, cut := filepath.Join(t.TempDir(), "text"), filepath.Join(t.TempDir(), "cut")
	if os.WriteFile(text, []byte("some text"), 0o600) != nil || os.WriteFile(cut, whole[:len(whole)-1], 0o600) != nil {
		t.Fatal("cannot write")
	}
	for _, c := range []struct {
		args         []string
		status       int
		out, message string
	}{
		{[]string{"-r", file, "printer"}, 2, "", "needs a flag"},
		{[]string{"-r", file, "--from", "printer.local"}, 2, "", "not an address"},
		{[]string{"-r", file, "--type", "a b"}, 2, "", "not a type"},
		{[]string{"-r", file, "--name", ""}, 2, "", "not a name"},
		{[]string{"-r", file, "-w", ""}, 2, "", "--write is empty"},
		{[]string{"-r", file, "--type", ""}, 2, "", "--type is empty"},
		{[]string{"-r", file, "--from", ""}, 2, "", "--from is empty"},
		{[]string{"-r", file, "-w", file}, 2, "", "both read and written"},
		{[]string{"-r", text, "-w", file}, 1, "", "text: not a pcap or pcapng file"},
		{[]string{"-r", file + "x"}, 1, "", file + "x"},
		{[]string{"-r", file, "-w", filepath.Join(text, "x")}, 1, "", filepath.Join(text, "x")},
		{[]string{"-r", cut, "--summary"}, 1, "\n5 packets", "ends in the middle of a packet"},
		{[]string{"-r", file, "-w", "-"}, 0, "\xd4\xc3\xb2\xa1", "6 packets"}, // and it has outlived all the above
	} {
		out, messages, status := runMonitor(t, c.args...)
		if status != c.status || !strings.HasPrefix(out, c.out) || !strings.Contains(messages, c.message) {
			t.Errorf("%q: status %d\n%q\n%s", c.args, status, out, messages)
		}
	}
}

func FuzzMonitorPrintsOnlyText(f *testing.F) {
	const evil = `\027[2J\027]0\;x\007\194\155\226\128\174\010\009\127\255`
	f.Add("eth\x1b[0m\n\t\xff", answering(
		evil+".local. 1 A 192.0.2.1", "a.local. 1 PTR "+evil+".local.", "a.local. 1 SRV 0 0 1 "+evil+".local.", `a.local. 1 TXT "`+evil+`"`,
		`a.local. 1 HINFO "`+evil+`" "x"`, "a.local. 1 NSEC "+evil+". A", "a.local. 1 MX 1 "+evil+".", `a.local. 1 TYPE999 \# 1 1b`,
	))
	f.Add("", packed(wire.Message{Questions: asking(evil, wire.TypeA)}))
	f.Add("\x9b", []byte{})
	f.Fuzz(func(t *testing.T, iface string, data []byte) {
		p := heardFrom("192.0.2.1:5353", data)
		p.Interface = iface
		m, summary := monitor.Decode(p), new(monitor.Summary)
		summary.Add(m)
		lines := 1 + len(m.Questions) + len(m.Answers) + len(m.Authority) + len(m.Additional) + len(m.Notes) + int(summary.Malformed)
		for asJSON, wantLines := range map[bool]int{false: lines + 5 + 3*int(summary.Malformed), true: 2} {
			var out strings.Builder
			if printMessage(&out, m, asJSON) != nil || printSummary(&out, summary, 0, asJSON) != nil {
				t.Fatal("cannot print")
			}
			acts := func(r rune) bool {
				return r != '\n' && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
			}
			if text := out.String(); !utf8.ValidString(text) || strings.ContainsFunc(text, acts) || strings.Count(text, "\n") != wantLines {
				t.Errorf("want %d lines of plain text, got %q", wantLines, text)
			}
		}
	})
}
