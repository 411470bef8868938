package status

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/hail/hail/internal/lab"
)

const (
	focusedRow   = `document.activeElement.querySelector(".title")?.textContent`
	detailsTitle = `document.querySelector("#details[open] h2")?.textContent`
	fitsItsWidth = `document.documentElement.scrollWidth <= document.documentElement.clientWidth`
)

func TestPageIsLiveAndStrangersTextStaysText(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		h, stranger := l.Host(lab.DualStack), l.Host(lab.DualStack)
		daemon := startDaemon(t, l, h, "--http", pagePort)
		if listening := h.Output("ss", "-Hltn"); strings.Count(listening, "\n") != 1 || !strings.Contains(listening, " 127.0.0.1:"+pagePort) {
			t.Errorf("a bare port listens on %s", listening)
		}
		b := openPage(t, h)
		b.await(textsOf("#empty h2"), "No services yet")
		b.value(`window.sameLoad = true`)

		owner := startDaemon(t, l, stranger, "--zone", l.File("a.zone", hostileZone(8080)))
		b.await(textsOf(".service .title"), shownName)
		b.await(textsOf(".heading h2"), `<b>\027[31m`)
		b.await(textsOf("#events .badge, #events .title"), "arrived|"+shownName)
		b.do(chromedp.Click(".service button"))
		b.await(detailsTitle, shownName)
		b.await(textsOf("#details .txt dd"), `1|javascript:alert(1)|javascript:alert(2)|</dd><script>alert(3)</script>|\027]0;title\007\194\1552J`)
		b.await(`/^[12] min \d+ s$/.test(document.getElementById("time-left").textContent)`, "true")
		b.await(`[...new Set(Array.from(document.querySelectorAll("#services-view a"), (a) => a.href))]`, "http://192.0.2.66:8080/javascript:alert(1)")
		b.await(`document.querySelectorAll("main :is(img, script, b)").length`, "0")
		b.await(`/[\p{Cc}\p{Bidi_Control}]/u.test(document.body.textContent.replaceAll("\n", ""))`, "false")

		owner.Stop()
		b.await(textsOf("#events .badge"), "left|arrived")
		b.await(textsOf("#details .notice"), "This service has left the link.")
		b.await(textsOf(".service")+"+"+textsOf("#empty h2"), "No services yet")
		b.do(chromedp.Click("#to-status"))
		b.await(`/Host name\s+h1.local[^]*eth0\s+In use over IPv4 and IPv6\s+Last heard a peer/.test(document.body.innerText)`, "true")
		b.await(`performance.getEntriesByType("resource").every((entry) => entry.name.startsWith(location.origin))`, "true")
		b.wantNoComplaints()
		b.await(`(() => { try { document.body.innerHTML = "<b>" } catch (refusal) { return refusal.name } })()`, "TypeError")

		daemon.Stop()
		b.await(textsOf("#connection"), "Offline")
		startDaemon(t, l, h, "--http", pagePort)
		h.Start("hail", "publish", "Afterwards", "ssh", "22")
		b.await(textsOf("#connection, .service .title"), "Live|Afterwards")
		b.await("window.sameLoad", "true")
	})
}

// closeDetailsAndTabAtOnce is a quick typist on a slow machine: the focus has moved on before the dialog's close event comes.
const closeDetailsAndTabAtOnce = `((row) => {
	row.querySelector("button").click();
	document.getElementById("details").addEventListener("close", () => (window.closeEventCame = true));
	dispatchEvent(new KeyboardEvent("keydown", { key: "Escape" }));
	row.querySelector("a").focus();
})(document.activeElement.closest(".row"))`

func TestPageWithTenThousandServicesByKeyboardAndOnAPhone(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		var zone strings.Builder
		for i := range 10_000 {
			if i%5 == 0 {
				fmt.Fprintf(&zone, "node%d A 10.0.%d.%d\n", i/5, i/1000, i/5%200)
			}
			zone.WriteString(serviceInZone(fmt.Sprint("Service ", i), [...]string{"_http._tcp", "_ipp._tcp"}[i%2], fmt.Sprint("node", i/5), 1+i))
		}
		h, crowd, file := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.File("crowd.zone", zone.String())
		owner := startDaemon(t, l, crowd, "--zone", file)
		startDaemon(t, l, h, "--http", pagePort)
		b := openPage(t, h)
		b.await(textsOf("#count"), "10,000 services on 2,000 devices")

		b.press("/", kb.ArrowDown, kb.ArrowDown)
		b.await(focusedRow, "Service 1")
		b.press(kb.End, kb.ArrowUp, kb.Enter)
		b.await(detailsTitle, "Service 9998")
		b.press(kb.ArrowUp, kb.ArrowUp, kb.ArrowUp, kb.ArrowUp) // the last of which passes a heading
		b.await(detailsTitle, "Service 9994")
		b.await(`document.querySelectorAll(".row").length < 100`, "true")
		b.press(kb.Escape)
		b.await(detailsTitle+"+"+focusedRow, "undefinedService 9994")
		b.press(kb.Tab)
		b.await("document.activeElement.href", "http://node1998.local:9995/")
		b.value(closeDetailsAndTabAtOnce)
		b.await("window.closeEventCame && document.activeElement.href", "http://node1998.local:9995/")

		const place = "Math.round(document.activeElement.getBoundingClientRect().top)"
		before := b.value(place)
		must(t, os.WriteFile(file, []byte(zone.String()+serviceInZone("Early", "_ssh._tcp", "node0", 22)), 0o644))
		owner.Signal(syscall.SIGHUP)
		b.await(textsOf("#count"), "10,001 services on 2,000 devices")
		b.await(place, before) // an arrival above moves nothing that is being read

		b.press("/", "printer 10.0.9.199")
		b.await(textsOf(".heading h2, .service .title"), "node1999|Service 9995|Service 9997|Service 9999")
		b.press(kb.Tab, kb.ArrowRight)
		b.await(textsOf(".heading h2, #count"), "3 of 10,001 services of 1 type|Printer (IPP)")

		const brightness = `getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] > 128`
		for scheme, bright := range map[string]string{"light": "true", "dark": "false"} {
			b.prefer(scheme)
			b.await(brightness, bright)
		}
		b.do(chromedp.EmulateViewport(320, 640))
		b.await(fitsItsWidth, "true")
		b.do(chromedp.Click(".service button"))
		b.await(`document.querySelector("#details:modal")?.getBoundingClientRect().right <= 320`, "true")
		b.press(kb.Escape)
		b.await(focusedRow, "Service 9995")
		b.do(chromedp.Click("#to-status"))
		b.await(`!document.getElementById("status-view").hidden && `+fitsItsWidth, "true")
		b.wantNoComplaints()
	})
}
