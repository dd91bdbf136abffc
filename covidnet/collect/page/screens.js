// Words and taps, in the page's language. Text is only ever set as text, never as HTML.

export const DOUBLE_TAP_MS = 600;
const DOUBLE_TAP_PIXELS = 40;

export const byId = (id) => document.getElementById(id);
export const settings = JSON.parse(byId("settings").textContent);

export function say(phrase, values = {}) {
  const shown = (value) => (typeof value === "number" ? asText(value) : value);
  return settings.phrases[phrase].replace(/\{(\w+)\}/g, (_, name) => shown(values[name]));
}

export function asText(number, decimals) {
  const digits = { minimumFractionDigits: decimals ?? 0, maximumFractionDigits: decimals ?? 15 };
  return number.toLocaleString(settings.language, { useGrouping: false, ...digits });
}

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// In a right-to-left text, the groups of a telephone number would be shown from the last to the first.
export function withNumbersInOrder(text) {
  const parts = text.split(/([+(]{0,2}\p{Nd}(?:[ \u00a0().-]{0,2}\p{Nd}){6,})/u);
  return parts.map((part, index) => (index % 2 ? element("bdo", { dir: "ltr" }, part) : part));
}

export function tell(message, text) {
  message.classList.remove("problem");
  message.textContent = text;
}

export function complain(message, text) {
  message.classList.add("problem");
  message.textContent = text;
  message.scrollIntoView({ block: "nearest" });
}

// The second half of a double tap would untick a box, or land on whatever a button has put in its place.
let firstTap = null;
let isSecondTap = false;

function repeatsTheFirstTap(event) {
  if (!firstTap || event.timeStamp - firstTap.timeStamp >= DOUBLE_TAP_MS) return false;
  const choice = firstTap.target.closest(".choice");
  if (choice) return choice.contains(event.target);
  return Math.hypot(event.clientX - firstTap.clientX, event.clientY - firstTap.clientY) < DOUBLE_TAP_PIXELS;
}

function ignoreSecondTap(event) {
  if (!event.detail) return; // from the keyboard
  if (event.type === "mousedown") {
    isSecondTap = repeatsTheFirstTap(event);
    if (!isSecondTap) firstTap = event.target.closest("button, .choice") && event;
  }
  if (isSecondTap) {
    event.preventDefault();
    event.stopPropagation();
  }
}

for (const type of ["mousedown", "click"]) document.addEventListener(type, ignoreSecondTap, true);
