// A list that has elements only for the rows near the screen, so that its length costs nothing.
// All rows are of one height. It is one stop for the Tab key, and the arrow keys move within it.

import { element, icon, link, readable, withAttributes } from "./text.js";

const spareRows = 12;

export class List {
  #root;
  #header;
  #rows = [];
  #places = new Map();
  #drawn = new Map();
  // #current is the key of the row that takes the focus, and #chosen that of the one whose details are open.
  #current = "";
  #chosen = "";
  // Until a row has had the focus, the current one is whichever is first.
  #visited = false;

  // choose is called with a service when its row is pressed, and moved when the keys reach it.
  constructor(root, header, { choose, moved }) {
    this.#root = root;
    this.#header = header;
    addEventListener("scroll", () => this.#draw(), { passive: true });
    addEventListener("resize", () => this.#draw());
    root.addEventListener("click", (event) => {
      const row = this.#rowOf(event.target);
      if (row?.service && !event.target.closest("a")) choose(row.service);
    });
    root.addEventListener("focusin", (event) => {
      this.#current = this.#rowOf(event.target)?.key ?? this.#current;
      this.#visited = true;
      this.#markTabStop();
    });
    root.addEventListener("keydown", (event) => {
      if (this.#move(event)) moved(this.#rows[this.#places.get(this.#current)].service);
    });
  }

  #rowOf(node) {
    return this.#rows[this.#places.get(node.closest(".row")?.dataset.key)];
  }

  get #height() {
    return parseFloat(getComputedStyle(this.#root).getPropertyValue("--row-rems")) * parseFloat(getComputedStyle(document.documentElement).fontSize);
  }

  // #firstInView is negative while the top of the list is below the header.
  get #firstInView() {
    return Math.floor((this.#header.offsetHeight - this.#root.getBoundingClientRect().top) / this.#height);
  }

  // show keeps in place what is being read, however many rows have come or gone above it.
  show(rows) {
    const anchor = this.#firstInView > 0 ? this.#firstInView : -1;
    const anchorKey = this.#rows[anchor]?.key;
    const formerPlace = this.#places.get(this.#current) ?? 0;
    const hadFocus = this.#root.contains(document.activeElement);
    const before = scrollY;
    this.#rows = rows;
    this.#places = new Map(rows.map((row, place) => [row.key, place]));
    this.#visited &&= rows.length > 0;
    if (!this.#visited || !this.#places.has(this.#current)) this.#current = this.#nearestService(hadFocus ? formerPlace : 0, +1)?.key ?? "";
    this.#root.style.setProperty("--rows", rows.length);
    if (this.#places.has(anchorKey) && this.#places.get(anchorKey) !== anchor) scrollTo(0, before + (this.#places.get(anchorKey) - anchor) * this.#height);
    this.#draw(hadFocus);
  }

  set chosen(key) {
    this.#chosen = key;
    this.#markTabStop();
  }

  // focus goes to a service's row if it has one, and otherwise to the current row.
  focus(key) {
    if (this.#places.has(key)) this.#current = key;
    if (!this.#current) return;
    const top = this.#root.getBoundingClientRect().top + this.#places.get(this.#current) * this.#height;
    const highest = this.#header.offsetHeight + this.#height; // which leaves room for a heading
    scrollBy(0, Math.min(top - highest, 0) + Math.max(top + 1.5 * this.#height - innerHeight, 0));
    this.#draw();
    this.#drawn.get(this.#current).node.querySelector("button").focus({ preventScroll: true });
  }

  #nearestService(place, direction) {
    const within = Math.max(Math.min(place, this.#rows.length - 1), 1);
    return this.#rows[within]?.service ? this.#rows[within] : this.#rows[within + direction];
  }

  #move(event) {
    const page = Math.max(Math.floor((innerHeight - this.#header.offsetHeight) / this.#height) - 1, 1);
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity }[event.key];
    if (!step || event.altKey || event.metaKey) return false;
    event.preventDefault();
    this.focus(this.#nearestService(this.#places.get(this.#current) + step, Math.sign(step)).key);
    return true;
  }

  #draw(hadFocus = this.#root.contains(document.activeElement)) {
    const first = Math.max(this.#firstInView - spareRows, 0);
    const wanted = new Set(this.#rows.slice(first, first + Math.ceil(innerHeight / this.#height) + 2 * spareRows));
    if (this.#current) wanted.add(this.#rows[this.#places.get(this.#current)]);

    const drawn = new Map();
    for (const row of [...wanted].sort((a, b) => this.#places.get(a.key) - this.#places.get(b.key))) {
      const look = lookOf(row);
      const signature = JSON.stringify(look);
      const old = this.#drawn.get(row.key);
      const node = old?.signature === signature ? old.node : withAttributes(row.service ? serviceRow(look) : headingRow(look), { role: "listitem", "data-key": row.key });
      const place = this.#places.get(row.key);
      node.style.setProperty("--place", place);
      node.classList.toggle("first", !this.#rows[place - 1]?.service);
      node.classList.toggle("last", !this.#rows[place + 1]?.service);
      withAttributes(node, { "aria-posinset": place + 1, "aria-setsize": this.#rows.length });
      drawn.set(row.key, { node, signature });
    }
    for (const [key, { node }] of this.#drawn) {
      if (drawn.get(key)?.node !== node) node.remove();
    }
    this.#drawn = drawn;
    // What is in order already is not moved, since that would take its focus.
    [...drawn.values()].forEach(({ node }, i) => {
      if (this.#root.children[i] !== node) this.#root.insertBefore(node, this.#root.children[i] ?? null);
    });
    this.#markTabStop();
    if (hadFocus && !this.#root.contains(document.activeElement)) drawn.get(this.#current)?.node.querySelector("button").focus({ preventScroll: true });
  }

  #markTabStop() {
    for (const [key, { node }] of this.#drawn) {
      for (const control of node.querySelectorAll("a, button")) control.tabIndex = key === this.#current ? 0 : -1;
      node.classList.toggle("chosen", key === this.#chosen);
      node.querySelector("button")?.setAttribute("aria-expanded", key === this.#chosen);
    }
  }
}

// lookOf is all that a row shows. A row says what its heading does not.
function lookOf({ service, group, title, notes }) {
  if (!service) return { title, note: notes.filter(Boolean).join(" · ") };
  const look = { category: service.category, mark: service.mark, url: service.urls[0] };
  if (group.key.startsWith("type ")) {
    return { ...look, title: service.title, note: [`${readable(service.host)}:${service.port}`, ...service.addresses.slice(0, 1)].join(" · ") };
  }
  const port = service.port > 0 && `port ${service.port}`;
  const [first, ...rest] = [service.title.toLowerCase() !== group.title.toLowerCase() && service.title, service.description, port].filter(Boolean);
  return { ...look, title: first ?? service.title, note: rest.join(" · ") };
}

function headingRow({ title, note }) {
  return element("div.row.heading", element("h2", title), element("span.muted", note));
}

function serviceRow({ title, note, category, mark, url }) {
  const open = url && mark !== "gone" && withAttributes(link(url, "Open", icon("outward")), { title: url });
  return element(
    mark ? `div.row.service.${mark}` : "div.row.service",
    element("button", element(`span.tile.${category}`, icon(category)), element("span.names", element("span.title", title), element("span.muted", note))),
    mark && element(`span.badge.${mark}`, mark === "new" ? "new" : "left"),
    open,
  );
}
