// Showing one screen at a time. Text is only ever set as text, never as HTML.

export const byId = (id) => document.getElementById(id);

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

export function spoken(name) {
  return name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
}
