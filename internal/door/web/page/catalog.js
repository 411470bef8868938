// The link's services as the daemon has told of them, and the rows that they make.

import { plural, readable, visible } from "./text.js";

// A service is marked as new, or stays in view after it has left, for this long.
const markTime = 5000;

const compare = new Intl.Collator(undefined, { numeric: true }).compare;

export class Catalog {
  services = new Map();
  settled = false;
  truncated = false;
  // #known is set once there has been a settled list, against which there can be news.
  #known = false;
  // #unconfirmed holds what the daemon has yet to list again after a reconnection.
  #unconfirmed = new Set();
  #sorted = [];
  #stale = true;

  // apply takes one part of a change, and returns the arrivals and departures.
  apply(change) {
    const news = [];
    if (change.reset) this.#unconfirmed = new Set(this.services.keys());
    for (const service of change.services) this.#add(service, news);
    for (const id of change.removed) this.#remove(id, news);
    this.truncated = change.truncated;
    this.settled = change.settled && !change.more;
    if (this.settled) {
      for (const id of this.#unconfirmed) this.#remove(id, news);
      this.#known = true;
    }
    return news;
  }

  #add(fresh, news) {
    const service = this.services.get(fresh.id) ?? { mark: "gone" };
    if (!service.id) this.#sorted.push(service);
    Object.assign(service, fresh, { heardAt: performance.now(), hostKey: fresh.host.toLowerCase() });
    const words = [fresh.title, fresh.instance, fresh.description, fresh.type, readable(fresh.host), fresh.model, fresh.port, ...fresh.addresses, ...fresh.txt];
    service.words = visible(words.join(" ")).toLowerCase();
    if (service.mark === "gone") this.#mark(service, this.#known ? "new" : "", news);
    this.services.set(service.id, service);
    this.#unconfirmed.delete(service.id);
    this.#stale = true;
  }

  #remove(id, news) {
    const service = this.services.get(id);
    this.#unconfirmed.delete(id);
    if (service && service.mark !== "gone") this.#mark(service, "gone", news);
  }

  #mark(service, mark, news) {
    service.mark = mark;
    service.markedUntil = performance.now() + markTime;
    if (mark) news.push({ service, mark });
  }

  // expire ends the marks that are due, and reports whether there were any.
  expire() {
    const due = this.#sorted.filter((service) => service.mark && service.markedUntil <= performance.now());
    for (const service of due) {
      if (isPresent(service)) service.mark = "";
      else this.services.delete(service.id);
    }
    if (due.length > 0) this.#sorted = this.#sorted.filter((service) => this.services.has(service.id));
    return due.length > 0;
  }

  // view returns a heading for each group and a row for each service that has all the words of the search.
  view(grouping, search) {
    if (this.#stale) this.#sorted.sort((a, b) => compare(a.title, b.title) || compare(a.description, b.description) || compare(a.id, b.id));
    this.#stale = false;
    const words = search.toLowerCase().split(/\s+/).filter(Boolean);
    const groups = [];
    const counts = { all: this.#sorted.filter(isPresent).length, shown: 0, groups: 0 };
    for (const [key, members] of groupBy(this.#sorted, grouping === "type" ? "type" : "hostKey")) {
      const shown = members.filter((service) => words.every((word) => service.words.includes(word)));
      const present = shown.filter(isPresent).length;
      if (shown.length > 0) groups.push({ key: `${grouping} ${key}`, shown, ...(grouping === "type" ? typeHeading(members[0], present) : deviceHeading(members)) });
      counts.shown += present;
      counts.groups += present > 0;
    }
    groups.sort((a, b) => compare(a.title, b.title) || compare(a.key, b.key));
    const rows = groups.flatMap((group) => [group, ...group.shown.map((service) => ({ key: service.id, service, group }))]);
    return { rows, counts };
  }
}

const isPresent = (service) => service.mark !== "gone";

function groupBy(services, field) {
  const groups = new Map();
  for (const service of services) {
    if (!groups.get(service[field])?.push(service)) groups.set(service[field], [service]);
  }
  return groups;
}

function typeHeading(service, count) {
  return { title: service.description, notes: [service.type, plural(count, "service")] };
}

// Many devices make their host's name from a serial number, and give their services the name that people know.
const serialNumber = /(?<![g-z])(?=[a-f-]*\d)[0-9a-f]{6}/i;

function deviceHeading(members) {
  const host = readable(members[0].host);
  let title = host.replace(/\.local$/i, "");
  if (serialNumber.test(title)) {
    const named = [...groupBy(members, "title")].filter(([name]) => !serialNumber.test(name));
    title = named.sort((a, b) => b[1].length - a[1].length)[0]?.[0] ?? title;
  }
  const model = members.find((service) => service.model && service.model !== title)?.model;
  return { title, notes: [members.find((service) => service.addresses.length > 0)?.addresses[0], model, host] };
}
