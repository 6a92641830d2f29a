// Numbers as text, and text as elements. Nothing from a run is ever parsed as HTML.

const formats = [];

export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e9)) {
    return value.toExponential(digits - 2).replace(/\.?0*e\+?/, "e").replaceAll("-", "−");
  }
  const places = size ? Math.min(20, Math.max(0, digits - 1 - Math.floor(Math.log10(size)))) : 0;
  formats[places] ??= new Intl.NumberFormat("en", { maximumFractionDigits: places });
  return formats[places].format(value || 0).replace("-", "−");
}

export const whole = (value) => value.toLocaleString("en");

export function duration(seconds) {
  if (seconds < 120) return `${Math.ceil(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${number(seconds / 3600, 2)} h`;
}

export function unpack(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

export const byId = (id) => document.getElementById(id);

export const themed = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export const withCode = (text) => text.split("`").map((part, i) => (i % 2 ? element("code", "", part) : part));

// Only if they differ, so that text can be selected while the page advances.
export function fill(parent, ...children) {
  const fresh = parent.cloneNode(false);
  fresh.append(...children);
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}
