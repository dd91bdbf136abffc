// Turns all that can happen into events. Each goes through `dispatch`, after which everything follows the new state.

import { depthOf, followInHistory, watchHistory } from "./history.js";
import { followJob } from "./jobs.js";
import { keep, randomHex, restore, samplesOf } from "./keeping.js";
import { render } from "./render.js";
import { byId, element, say, settings } from "./screens.js";
import { codeFor } from "./server.js";
import { blank, next, reloaded, reopened } from "./sitting.js";
import { watchRecordButton } from "./sound.js";

const LAPSE_CHECK_MS = 30_000;

const withTime = (event) => ({ ...event, now: Date.now(), fresh: randomHex() });

let state = await firstState();

async function firstState() {
  const { earlier, isReload } = await restore();
  if (!earlier) return blank(settings, withTime({}));
  return isReload ? reloaded(earlier, settings, samplesOf, withTime({})) : reopened(earlier, settings, withTime({}));
}

function dispatch(event) {
  state = next(state, withTime(event));
  keep(state);
  render(state, dispatch);
  followInHistory(state);
  followJob(state, dispatch);
}

function onSubmit(form, type) {
  byId(form).onsubmit = (event) => {
    event.preventDefault();
    dispatch({ type });
  };
}

function onClick(id, type) {
  byId(id).onclick = () => dispatch({ type });
}

function onTick(id, type) {
  byId(id).onchange = () => dispatch({ type, isTicked: byId(id).checked });
}

onSubmit("consent-form", "goOn");
onSubmit("questions-form", "goOn");
onSubmit("delete-form", "delete");
onClick("sound-next", "goOn");
onClick("finish", "finish");
onClick("go-delete", "goDelete");
for (const screen of ["questions", "sound", "review", "delete", "deleted"]) onClick(`${screen}-back`, "back");
onTick("agree", "agree");
onTick("share-location", "shareLocation");
onTick("code-kept", "keepCode");
byId("returning-code").oninput = () => dispatch({ type: "typeCode", text: byId("returning-code").value });
byId("start-again").onclick = () => confirm(say("really_start_again")) && dispatch({ type: "erase" });
watchRecordButton(dispatch);

byId("send").onclick = async () => {
  const token = randomHex();
  dispatch({ type: "send", token, code: await codeFor(token) });
};

byId("copy").onclick = async () => {
  try {
    await navigator.clipboard.writeText(state.receipt.code);
    dispatch({ type: "tell", message: { text: say("copied") } });
  } catch {
    dispatch({ type: "tell", message: { text: say("cannot_copy"), isProblem: true } });
  }
};

byId("save").onclick = () => {
  const lines = [document.title, location.href, `${say("your_code")}:`, state.receipt.code, say("keep_the_code")];
  const file = new Blob([`${lines.join("\n")}\n`], { type: "text/plain;charset=utf-8" });
  element("a", { href: URL.createObjectURL(file), download: `${say("your_code")}.txt` }).click();
};

const tick = () => dispatch({ type: "tick" }); // changes nothing, unless the sitting has lapsed
watchHistory((step) => (step === null || step === depthOf(state) ? tick() : dispatch({ type: "history", step })));
document.addEventListener("visibilitychange", tick);
setInterval(tick, LAPSE_CHECK_MS);
window.addEventListener("beforeunload", (event) => {
  if (Object.keys(state.takes).length || state.receipt || state.job) event.preventDefault();
});
tick();
