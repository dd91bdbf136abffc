// Sends the sounds, and shows the result. A result is only ever on the screen beside the sounds that it is of.

import { drawEvents } from "./events.js";
import { request } from "./request.js";
import { byId, complain, element, say, settings, tell } from "./screens.js";
import { setUpSource } from "./source.js";

const form = document.querySelector("form");
const answers = [...form.querySelectorAll(".answer")];
const sources = [...form.querySelectorAll(".sound")].map((box) => setUpSource(box, onChange));
const asksAtOnce = (sources.length === 1 || !settings.takes_several) && !answers.length;
const paragraphs = (texts) => texts.map((text) => element("p", {}, text));
let latest = 0; // counts the changes, so that a reply to an earlier one is dropped

function onChange(source) {
  if (!settings.takes_several) for (const other of sources) if (other !== source) other.clear();
  forgetResult();
  if (asksAtOnce && source.file) ask();
}

function forgetResult() {
  latest++;
  byId("result").hidden = true;
  tell(byId("status"), "");
}

async function ask() {
  forgetResult();
  const [asked, given, status] = [latest, sources.filter(({ file }) => file), byId("status")];
  if (!given.length) return complain(status, say("record_first"));
  if (given.reduce((sum, { file }) => sum + file.size, 0) > settings.limits.megabytes * 1e6) {
    return complain(status, say("large_upload", { max: settings.limits.megabytes }));
  }
  const body = new FormData();
  for (const { name, file } of given) body.append(name, file, "sound"); // a file's own name may be a person's
  for (const { name, value } of answers) body.append(name, value);
  tell(status, say("scoring"));
  try {
    const result = await request("POST", "score", body);
    if (asked === latest) showResult(result);
  } catch (refusal) {
    if (asked === latest) complain(status, refusal.message);
  }
}

function showResult(result) {
  const { check, headline, details, about_the_model } = result.words;
  const isDrawn = Boolean(result.events && result.usable);
  tell(byId("status"), "");
  byId("check").textContent = check;
  byId("details").replaceChildren(...paragraphs(details));
  byId("about").replaceChildren(...paragraphs(about_the_model));
  byId("events").toggleAttribute("hidden", !isDrawn);
  if (isDrawn) drawEvents(byId("events"), result, settings.labels);
  Object.assign(byId("result"), { hidden: false, className: result.usable === 0 ? "unusable" : "" });
  Object.assign(byId("result").querySelector("h2"), { textContent: headline }).focus({ preventScroll: true });
  byId("result").scrollIntoView({ block: "nearest" });
}

byId("ask").hidden = asksAtOnce;
for (const answer of answers) answer.oninput = forgetResult;
form.onsubmit = (event) => {
  event.preventDefault();
  ask();
};
