// The daemon's status.

import { element, facts, number, plural, readable, roughly } from "./text.js";

const doorNames = {
  dns_sd: "dns_sd socket",
  "avahi-dbus": "Avahi’s D-Bus interface",
  "avahi-socket": "Avahi’s socket",
  "avahi-files": "Avahi’s files",
  config: "Configuration",
  zone: "Zone files",
  web: "This page",
  gateway: "Gateway",
};

// troubles lists what a newcomer should hear of first.
export function troubles(r) {
  const used = r.interfaces.filter((ifc) => ifc.used);
  return [
    used.length === 0 && "No network interface is in use, so nothing is published or found.",
    ...r.interfaces.flatMap((ifc) => ifc.faults.map((f) => `${ifc.name} could not ${f.action} over ${f.family}: ${f.error}.`)),
    ...(r.forwarding_loops ?? []).map((server) => `The name server ${server} leads back to the gateway, which does not use it.`),
    ...[r.host, ...r.aliases].map((h) => h.name !== h.wanted && `${readable(h.wanted)} was taken, so this host goes by ${readable(h.name)}.`),
  ].filter(Boolean);
}

export function reportCards(r) {
  const since = (time) => roughly((Date.parse(r.time) - Date.parse(time)) / 1000);
  const conflicts = [r.host, ...r.aliases, r].flatMap((owner) => owner.conflicts);
  return [
    ...troubles(r).map((text) => element("p.notice", text)),
    element("div.cards",
      card("Daemon", facts(
        ["Host name", readable(r.host.name) + (r.host.established ? "" : " (not yet claimed)")],
        ["Aliases", r.aliases.map((alias) => element("div", readable(alias.name)))],
        ["Version", r.version],
        ["Running for", since(r.started)],
        ["Port 5353", sharing(r)],
      )),
      card("Interfaces", facts(...r.interfaces.toSorted((a, b) => b.used - a.used).map((ifc) => [ifc.name, interfaceLines(ifc, since)]))),
      conflicts.length > 0 && card("Name conflicts", facts(...conflicts.map((c) => [`${since(c.time)} ago`, conflictText(c)]))),
      card("Published", published(r.clients)),
      card("Queries", orNone(r.clients.filter((c) => c.query_count > 0).map((c) => [doorNames[c.door] ?? c.door, number(c.query_count)]))),
      card("Cache and packets", facts(
        ["Records", `${number(r.cache.records)} of ${number(r.cache.max_records)}`],
        ["Size", `${size(r.cache.bytes)} of ${size(r.cache.max_bytes)}`],
        ["Packets", `${number(r.packets.sent)} sent, ${number(r.packets.received)} received`],
        ["Faulty", `${number(r.packets.malformed)} malformed, ${number(r.packets.ignored)} ignored`],
      )),
      ...[...new Set(r.counters.map((c) => c.part))].map((part) =>
        card(words(part), facts(...r.counters.filter((c) => c.part === part).map((c) => [words(c.name), number(c.value)])))),
      card("Limits hit", orNone(r.limits_hit.map((hit) => [hit.limit, plural(hit.count, "time") + (hit.last ? `, last ${since(hit.last)} ago` : "")]))),
    ),
  ];
}

const card = (title, content) => element("section.card", element("h2", title), content);

const orNone = (pairs) => (pairs.length > 0 ? facts(...pairs) : element("p.muted", "None"));

const words = (name) => name.replaceAll("_", " ").replace(/^./, (initial) => initial.toUpperCase());

const size = (bytes) => (bytes < 10 << 20 ? `${number(Math.ceil(bytes / 1024))} KiB` : `${number(Math.floor(bytes / 2 ** 20))} MiB`);

function sharing(r) {
  if (r.other_stacks.length > 0) return "shared with another program";
  return r.interfaces.some((ifc) => ifc.port_shared) ? "is or was shared with another program" : "no other program seen";
}

function interfaceLines(ifc, since) {
  if (!ifc.used) return element("span.muted", `Not used: it ${ifc.explanation}.`);
  return [
    element("div", `In use over ${ifc.families.join(" and ")}`),
    element("div", ifc.last_heard ? `Last heard a peer ${since(ifc.last_heard)} ago` : "No peer heard yet"),
    ...ifc.addresses.map((address) => element("div", element("code.muted", address))),
  ];
}

function conflictText(c) {
  const holder = c.from ? [c.from, c.interface].filter(Boolean).join(" on ") : "a program on this host";
  return `${readable(c.name)} was taken by ${holder}; ${c.renamed_to ? "renamed to " + c.renamed_to : "given up"}.`;
}

function published(clients) {
  return orNone(clients.filter((c) => c.publication_count > 0).map((c) => {
    const lines = c.publications.map((p) => element("div", element("bdi", p.instance ?? readable(p.name)), " ", element("code.muted", p.type)));
    const more = c.publication_count - lines.length;
    return [doorNames[c.door] ?? c.door, [...lines, more > 0 && element("div.muted", lines.length > 0 ? `and ${number(more)} more` : `${number(more)} not on the link`)]];
  }));
}
