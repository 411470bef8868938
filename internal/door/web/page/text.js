// Everything that a stranger wrote reaches the page through this file, and only ever as a text node.

export const byId = (id) => document.getElementById(id);

const acting = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

// visible writes as \DDD what would be unseen or would reorder its neighbours, as the commands do.
export function visible(text) {
  const escapeByte = (byte) => "\\" + String(byte).padStart(3, "0");
  return text.replace(acting, (character) => Array.from(new TextEncoder().encode(character), escapeByte).join(""));
}

// element makes one such as "p.muted". Children that are false or empty are left out.
export function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat().filter(Boolean).map((child) => (typeof child === "string" ? visible(child) : child)));
  return node;
}

export function withAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

export function icon(name) {
  const svg = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  return fill(withAttributes(svg("svg"), { class: "icon", "aria-hidden": true }), withAttributes(svg("use"), { href: "#" + name }));
}

// link takes only web addresses, whatever the daemon has sent.
export function link(url, ...children) {
  if (!/^https?:\/\//.test(url)) return element("span", ...children);
  return withAttributes(element("a", ...children), { href: url, target: "_blank", rel: "noopener noreferrer" });
}

// facts is a description list of the pairs that have a value.
export function facts(...pairs) {
  return element("dl", ...pairs.filter(([, value]) => value?.length !== 0 && value).map(([term, value]) => [element("dt", term), element("dd", value)]));
}

export const withoutDot = (name) => name.replace(/\.$/, "");

// readable undoes the escaping of the spaces in a name.
export const readable = (name) => withoutDot(name).replace(/\\(032|.)/gs, (escape, what) => (what === "032" ? " " : escape));

export const number = (n) => n.toLocaleString("en");

export const plural = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export function roughly(seconds) {
  const whole = Math.max(Math.floor(seconds), 0);
  if (whole < 120) return `${whole} s`;
  if (whole < 7200) return `${Math.floor(whole / 60)} min`;
  return whole < 172800 ? `${Math.floor(whole / 3600)} hours` : `${Math.floor(whole / 86400)} days`;
}
