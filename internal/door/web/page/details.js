// One service in full: beside the list where there is room, and over it where there is not.

import { element, facts, fill, icon, link, readable, withAttributes } from "./text.js";

const narrow = matchMedia("(max-width: 56rem)");

// A refreshed record is no change, so the daemon is asked for the time left this often.
const askInterval = 5000;

export class Details {
  service;
  #dialog;
  #closed;
  #title = withAttributes(element("h2"), { id: "details-title" });
  #tile = element("span");
  #body = element("div");
  #timeLeft = withAttributes(element("span"), { id: "time-left" });
  #drawn = "";
  #askedAt = 0;

  // closed is called with the service that was shown.
  constructor(dialog, closed) {
    this.#dialog = dialog;
    this.#closed = closed;
    const close = withAttributes(element("button.close", icon("cross")), { "aria-label": "Close" });
    close.addEventListener("click", () => this.close());
    fill(dialog, element("div.sheet", element("header", this.#tile, this.#title, close), this.#body));
    dialog.addEventListener("click", (event) => event.target === dialog && this.close()); // only the backdrop is not covered
    dialog.addEventListener("close", () => dialog.open || this.close()); // the browser can close it too, as for a phone's back gesture
    narrow.addEventListener("change", () => this.close());
  }

  open(service) {
    this.service = service;
    this.draw();
    if (this.#dialog.open) return;
    if (narrow.matches) this.#dialog.showModal();
    else this.#dialog.toggleAttribute("open"); // which, unlike show, leaves the focus in the list
  }

  // close does not wait for the dialog's event, by which time another key may have moved the focus.
  close() {
    const shown = this.service;
    if (!shown) return;
    this.service = undefined;
    this.#dialog.close();
    this.#closed(shown);
  }

  // draw leaves alone what has not changed, so that text can be selected and copied.
  draw() {
    const s = this.service;
    if (!s) return;
    const gone = s.mark === "gone";
    const seconds = Math.max(Math.round(s.seconds_left - (performance.now() - s.heardAt) / 1000), 0);
    fill(this.#timeLeft, seconds < 60 ? `${seconds} s` : `${Math.floor(seconds / 60)} min ${seconds % 60} s`);
    if (!gone) this.#ask(s, seconds);
    const signature = JSON.stringify([s.id, s.words, s.urls, s.interfaces, gone]);
    if (signature === this.#drawn) return;
    this.#drawn = signature;
    this.#tile.className = `tile ${s.category}`;
    fill(this.#tile, icon(s.category));
    fill(this.#title, s.title);
    fill(
      this.#body,
      gone && element("p.notice", "This service has left the link."),
      facts(
        ["Name", s.instance !== s.title && s.instance],
        ["Type", [s.description + " ", element("code.muted", s.type)]],
        ["Model", s.model],
        ["Web page", !gone && s.urls.map((url) => element("div", link(url, url)))],
        ["Host", element("code", readable(s.host))],
        ["Port", element("code", String(s.port))],
        ["Addresses", s.addresses.length > 0 ? s.addresses.map((address) => element("div", element("code", address))) : "none given"],
        ["Heard on", s.interfaces.join(", ")],
        ["Time left", !gone && [this.#timeLeft, element("span.muted", " unless it answers again")]],
      ),
      element("h3", "TXT"),
      s.txt.length > 0 ? element("dl.txt", ...s.txt.map(txtPair)) : element("p.muted", "None"),
    );
  }

  async #ask(service, secondsLeft) {
    const now = performance.now();
    if (document.hidden || now - this.#askedAt < 900 || (now - service.heardAt < askInterval && secondsLeft > 0)) return;
    this.#askedAt = now;
    try {
      const [fresh] = (await (await fetch("api/services?" + new URLSearchParams({ id: service.id }))).json()).services;
      if (fresh) Object.assign(service, { seconds_left: fresh.seconds_left, heardAt: performance.now() });
      this.draw();
    } catch {
      // The page says so already if the daemon has gone.
    }
  }
}

// txtPair tells a bare key from one with an empty value. RFC 6763 §6.4.
function txtPair(text) {
  const split = text.indexOf("=");
  if (text.startsWith("hex:")) return [element("dt.muted", "binary"), element("dd", text.slice("hex:".length))];
  if (split < 0) return [element("dt", text), element("dd.muted", "no value")];
  const value = text.slice(split + 1);
  return [element("dt", text.slice(0, split)), value ? element("dd", value) : element("dd.muted", "empty")];
}
