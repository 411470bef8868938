package status

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/hail/hail/internal/lab"
)

const (
	pagePort = "8053"
	pageURL  = "http://localhost:" + pagePort + "/"
)

// browser is headless Chromium on one of a lab's hosts.
type browser struct {
	t   *testing.T
	ctx context.Context

	mu sync.Mutex
	// complaints are the console's messages, which include exceptions, failed loads and breaches of the policy.
	complaints []string
}

func openPage(t *testing.T, h *lab.Host) *browser {
	t.Helper()
	lab.Need(t, "chromium")
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.DisableGPU, chromedp.StartTimeout(lab.Patience), chromedp.WindowSize(1200, 800),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // it will not start as root otherwise
		chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
			inHost := h.Command(cmd.Path, cmd.Args[1:]...)
			cmd.Path, cmd.Args = inHost.Path, inHost.Args
		}))
	allocator, stopAllocator := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, stop := chromedp.NewContext(allocator)
	t.Cleanup(stopAllocator)
	t.Cleanup(stop)

	b, messages := &browser{t: t, ctx: ctx}, chromedp.Console(ctx)
	go func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			b.mu.Lock()
			b.complaints = append(b.complaints, message.Text)
			b.mu.Unlock()
		}
	}()
	b.do(chromedp.Navigate(pageURL))
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, lab.Patience)
	defer cancel()
	must(b.t, chromedp.Do(ctx, steps...))
}

// press sends each key's text with its going down, as a keyboard does. chromedp would send the text even if the page had prevented that.
func (b *browser) press(keys ...string) {
	b.t.Helper()
	for _, key := range strings.Join(keys, "") {
		events := kb.Encode(key)
		if len(events) == 3 {
			events[0].Text = events[1].Text
			events = slices.Delete(events, 1, 2)
		}
		for _, event := range events {
			_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, *event)
			must(b.t, err)
		}
	}
}

func (b *browser) value(expression string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	must(b.t, err)
	return text
}

// await waits until an expression has that value.
func (b *browser) await(expression, want string) {
	b.t.Helper()
	got := ""
	defer func() {
		if got != want {
			b.t.Logf("%s is %q, want %q. The page shows\n%s", expression, got, want, b.value("document.body.innerText"))
		}
	}()
	lab.Eventually(b.t, "the page is right", func() bool {
		got = b.value(expression)
		return got == want
	})
}

// textsOf is an expression for the text of each element that matches, joined by |.
func textsOf(selector string) string {
	return fmt.Sprintf(`Array.from(document.querySelectorAll(%q), (e) => e.textContent).join("|")`, selector)
}

func (b *browser) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	must(b.t, err)
}

func (b *browser) wantNoComplaints() {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.complaints) > 0 {
		b.t.Errorf("the console has\n%s", strings.Join(b.complaints, "\n"))
	}
}
