// Puts the page together, and follows the daemon's events while the page can be seen.

import { Catalog } from "./catalog.js";
import { Details } from "./details.js";
import { List } from "./list.js";
import { reportCards, troubles } from "./report.js";
import { byId, element, fill, number, plural, readable, visible, withAttributes } from "./text.js";

const retryTime = 2000;
// silenceTime is three of the daemon's status events. A dead network ends no stream by itself.
const silenceTime = 16000;
const keptEvents = 12;

const catalog = new Catalog();
const search = byId("search");
const list = new List(byId("list"), byId("top"), {
  choose: showDetails,
  moved: (service) => details.service && showDetails(service),
});
const details = new Details(byId("details"), (service) => {
  list.chosen = "";
  if (document.activeElement !== search) list.focus(service?.id);
});
let report;

function showDetails(service) {
  list.chosen = service.id;
  details.open(service);
}

function drawServices() {
  const grouping = document.querySelector("#grouping :checked").value;
  const { rows, counts } = catalog.view(grouping, search.value);
  list.show(rows);
  const services = (counts.shown < counts.all ? `${number(counts.shown)} of ` : "") + plural(counts.all, "service");
  fill(byId("count"), counts.shown === 0 ? services : `${services} ${grouping === "type" ? "of" : "on"} ${plural(counts.groups, grouping)}`);
  byId("truncated").hidden = !catalog.truncated;
  byId("empty").hidden = rows.length > 0;
  fill(byId("empty"), rows.length === 0 && emptyText(counts.all));
  // A service that left and came back is another object.
  if (details.service) details.service = catalog.services.get(details.service.id) ?? details.service;
  details.draw();
}

function emptyText(services) {
  if (services > 0) return [element("h2", "Nothing matches"), element("p.muted", `No service has “${search.value.trim()}” in its name, type, host, address or TXT.`)];
  if (!catalog.settled) return element("h2", "Looking for services…");
  const used = report.interfaces.filter((ifc) => ifc.used);
  if (used.length === 0) return [element("h2", "No network to look on"), element("ul", report.interfaces.map((ifc) => element("li", `${ifc.name} ${ifc.explanation}.`)))];
  const heard = used.some((ifc) => ifc.last_heard) ? "Other hosts are heard, but none offers a service." : "No other host has been heard.";
  return [
    element("h2", "No services yet"),
    element("p", `hail is listening on ${used.map((ifc) => ifc.name).join(", ")}. ${heard} If a device should be here:`),
    element("ul",
      element("li", "It may be asleep, or on another network. Multicast DNS does not cross routers, VPNs or a container’s bridge."),
      element("li", "A firewall on the daemon’s host may drop UDP port 5353."),
      element("li", "The Wi-Fi may keep its clients apart, or filter multicast.")),
    element("p", "Run ", element("code", "hail doctor"), " on the daemon’s host to check these, or ", element("code", "hail publish Test http 80"), " to see a service appear."),
  ];
}

function tell(news) {
  if (news.length === 0) return;
  const events = byId("events");
  const verb = (mark) => (mark === "new" ? "arrived" : "left");
  const time = new Date().toLocaleTimeString([], { timeStyle: "medium" });
  for (const { service, mark } of news.slice(-keptEvents)) {
    const names = element("span.names", element("span.title", service.title), element("span.muted", service.description));
    events.prepend(element("li", element(`span.badge.${mark}`, verb(mark)), names, element("time.muted", time)));
  }
  while (events.children.length > keptEvents) events.lastChild.remove();
  byId("no-events").hidden = true;
  fill(byId("announcer"), news.length > 3 ? `${news.length} services arrived or left.` : news.map(({ service, mark }) => `${service.title} ${verb(mark)}. `));
}

function drawReport() {
  const name = readable(report.host.name);
  const count = troubles(report).length;
  document.title = visible(`hail on ${name}`);
  fill(byId("hostname"), name);
  withAttributes(fill(byId("trouble"), String(count)), { title: plural(count, "warning") }).hidden = count === 0;
  if (!getSelection().containsNode(byId("report"), true) || getSelection().isCollapsed) fill(byId("report"), reportCards(report));
  if (catalog.services.size === 0) drawServices();
}

function showView() {
  const current = location.hash === "#status" ? "status" : "services";
  for (const view of ["services", "status"]) {
    byId(`${view}-view`).hidden = view !== current;
    byId(`to-${view}`).setAttribute("aria-current", view === current ? "page" : "false");
  }
  byId("tools").hidden = current !== "services";
  drawServices();
}

function showConnection(state) {
  if (byId("connection").className === state) return;
  fill(byId("connection"), { live: "Live", paused: "Paused", offline: "Offline" }[state]).className = state;
  byId("offline").hidden = state !== "offline";
}

let source;
let reconnection;

// connect lets go of the daemon while the page is hidden, so that it can stop browsing.
function connect() {
  source?.close();
  clearTimeout(reconnection);
  if (document.hidden) return showConnection("paused");
  const lost = () => {
    source.close();
    showConnection("offline");
    clearTimeout(reconnection);
    reconnection = setTimeout(connect, retryTime);
  };
  const on = (name, heed) => source.addEventListener(name, (event) => {
    clearTimeout(reconnection);
    reconnection = setTimeout(lost, silenceTime);
    showConnection("live");
    heed(JSON.parse(event.data));
  });
  source = new EventSource("api/events");
  source.addEventListener("error", lost);
  reconnection = setTimeout(lost, silenceTime);
  on("status", (fresh) => {
    report = fresh;
    drawReport();
  });
  on("services", (change) => {
    tell(catalog.apply(change));
    if (!change.more) drawServices();
  });
}

function startOver() {
  scrollTo(0, 0);
  list.show([]);
  drawServices();
}

search.addEventListener("input", startOver);
search.addEventListener("keydown", (event) => {
  if (event.isComposing || (event.key !== "ArrowDown" && event.key !== "Enter")) return;
  event.preventDefault();
  list.focus();
});
byId("grouping").addEventListener("change", startOver);
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && details.service) details.close();
  if (event.key !== "/" || event.target === search || event.ctrlKey || event.metaKey || byId("tools").hidden) return;
  event.preventDefault();
  search.select();
  search.focus();
});
addEventListener("hashchange", () => {
  showView();
  scrollTo(0, 0);
});
document.addEventListener("visibilitychange", connect);
setInterval(() => (catalog.expire() ? drawServices() : details.draw()), 1000);
showView();
connect();
