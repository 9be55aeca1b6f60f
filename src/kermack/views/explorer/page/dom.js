// Helpers for building the page. Users' text only ever enters it as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function say(id, message) {
  byId(id).textContent = message ?? "";
  byId(id).hidden = !message;
}

/** Fill a menu, keeping its choice if that is still on offer. */
export function fillMenu(menu, names, preferred) {
  const chosen = names.includes(menu.value) ? menu.value : preferred;
  menu.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}

/** Four significant digits, or every digit before the point. */
export function format(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e12)) return value.toExponential(digits - 2);
  const precision = size >= 10 ** (digits - 1) ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en-US", precision);
}

/** The date of a time, or "" if it has none. It has the time of day if times `apart` may share a day. */
export function dateAt(calendar, time, apart = 1) {
  if (!calendar || time === null || time === undefined) return "";
  const origin = Date.parse(`${calendar.origin.replace(" ", "T")}${calendar.origin.length > 10 ? "" : "T00:00"}Z`);
  const date = new Date(origin + 1000 * Math.round(time * calendar.days * 86400));
  if (!(date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999)) return "";
  return date.toISOString().slice(0, apart * calendar.days < 0.999 ? 16 : 10).replace("T", " ");
}

export function download(name, text, type) {
  const address = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
