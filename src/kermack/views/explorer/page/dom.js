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

export function download(name, text, type) {
  const address = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
