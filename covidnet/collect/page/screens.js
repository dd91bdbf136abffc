// Showing one screen at a time, in the study's language. Text is only ever set as text, never as HTML.

export const DOUBLE_TAP_MS = 600;
const DOUBLE_TAP_PIXELS = 40;

export const byId = (id) => document.getElementById(id);
export const messageOf = (id) => byId(id).querySelector(".message:not([id])");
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

export function show(id, step = "") {
  for (const section of document.querySelectorAll("main > section")) section.hidden = section.id !== id;
  byId("playback").pause();
  byId("step").textContent = step;
  window.scrollTo(0, 0);
  byId(id).querySelector("h1").focus({ preventScroll: true });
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

// Ignores presses while the work goes on. A button that was truly disabled would lose the keyboard's focus.
export async function whileBusy(button, work) {
  if (button.getAttribute("aria-disabled") === "true") return;
  button.setAttribute("aria-disabled", "true");
  try {
    await work();
  } finally {
    button.removeAttribute("aria-disabled");
  }
}

// The second half of a double tap on a button would land on whatever the first has put there.
let lastTap = null;

function ignoreSecondTap(event) {
  if (!event.detail) return; // from the keyboard
  const isSoon = lastTap && event.timeStamp - lastTap.timeStamp < DOUBLE_TAP_MS;
  if (isSoon && Math.hypot(event.clientX - lastTap.clientX, event.clientY - lastTap.clientY) < DOUBLE_TAP_PIXELS) {
    event.preventDefault();
    event.stopPropagation();
  } else if (event.type === "click") {
    lastTap = event.target.closest("button") && event;
  }
}

for (const type of ["mousedown", "click"]) document.addEventListener(type, ignoreSecondTap, true);
