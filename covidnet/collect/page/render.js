// Makes the page show a state. Whatever the state does not hold is taken off every screen, also the hidden ones.

import { answersInWords } from "./answers.js";
import { whyNoRecording } from "./microphone.js";
import { renderQuestions } from "./questions.js";
import { byId, complain, element, say, tell, withNumbersInOrder } from "./screens.js";
import { CONSENT, FIRST_SOUND, QUESTIONS, isBegun, isWaiting, reviewStep, soundAt } from "./sitting.js";
import { inSeconds, renderSound } from "./sound.js";

const SCREENS = { sent: "review", done: "done", deleting: "delete", deleted: "deleted" };

let shown = {}; // the state that was rendered last

export function render(state, dispatch) {
  const { phase, step, study } = state;
  const screen = screenOf(state);
  const isAnother = state.id !== shown.id || step !== shown.step || screen !== screenOf(shown);
  const hasSteps = phase === "filling" || phase === "sent";
  if (isAnother || study !== shown.study) {
    document.title = byId("title").textContent = study.title;
    const paragraphs = study.consent.split(/\n\s*\n/).map((text) => element("p", {}, ...withNumbersInOrder(text)));
    byId("consent-text").replaceChildren(...paragraphs);
    byId("summary").replaceChildren(...(screen === "review" ? summaryRows(state, dispatch) : []));
    byId("delete-code").value = "";
    show(screen);
  }
  byId("step").textContent = hasSteps ? say("step", { number: step + 1, count: reviewStep(state) + 1 }) : "";
  setText(byId("notice"), state.notice);
  byId("start-again").hidden = !hasSteps || !isBegun(state);
  byId("start-again").disabled = isWaiting(state);
  byId("questions-next").textContent = byId("sound-next").textContent = say(state.isChanging ? "to_review" : "next");
  // A button that was truly disabled would lose the keyboard's focus.
  for (const id of ["start", "send", "delete-all"]) byId(id).ariaDisabled = String(Boolean(state.job));
  renderConsent(state);
  renderQuestions(state, dispatch);
  renderLocation(state);
  renderSound(state);
  renderReview(state);
  renderReceipt(state);
  renderMessage(state, screen);
  shown = state;
}

function screenOf(state) {
  if (state.phase !== "filling") return SCREENS[state.phase];
  return { [CONSENT]: "consent", [QUESTIONS]: "questions" }[state.step] ?? (soundAt(state) ? "sound" : "review");
}

function show(screen) {
  for (const section of document.querySelectorAll("main > section")) section.hidden = section.id !== screen;
  window.scrollTo(0, 0);
  byId(screen).querySelector("h1").focus({ preventScroll: true });
}

// Setting the same text again would have a screen reader say it again, and undo a selection.
function setText(place, text) {
  if (place.textContent !== text) place.textContent = text;
}

function renderConsent({ agreedTo, study, typedCode, acceptedCode }) {
  const isOutdated = agreedTo && agreedTo !== study.version;
  setText(byId("consent-notice"), whyNoRecording() || (isOutdated ? say("study_changed") : ""));
  byId("consent-form").hidden = Boolean(whyNoRecording());
  byId("agree").checked = agreedTo === study.version;
  if (byId("returning-code").value !== typedCode) byId("returning-code").value = typedCode;
  setText(byId("welcome"), acceptedCode ? say("code_accepted") : "");
}

function renderLocation({ study, location, job }) {
  byId("location").hidden = !study.location;
  byId("share-location").checked = Boolean(location) || job?.kind === "locate";
}

function summaryRows(state, dispatch) {
  function row(title, detail, step) {
    const onclick = () => dispatch({ type: "change", step });
    const button = element("button", { className: "link", onclick }, say("change"));
    button.setAttribute("aria-label", `${say("change")}: ${title}`);
    return element("li", {}, element("strong", {}, title), button, detail);
  }

  const { study, location, takes } = state;
  const answers = answersInWords(state).flatMap(([question, given]) => [
    element("dt", { className: "quiet" }, ...withNumbersInOrder(question)),
    ...given.map((text) => element("dd", {}, element("bdi", {}, ...withNumbersInOrder(text)))),
  ]);
  if (study.location && location) answers.push(element("dt", { className: "quiet" }, say("location_found", location)));
  if (state.acceptedCode) answers.push(element("dt", { className: "quiet" }, say("code_accepted")));
  const sounds = study.sounds.map(({ name, title }, index) =>
    row(title, element("p", {}, inSeconds(takes[name].seconds)), FIRST_SOUND + index),
  );
  return [row(say("your_answers"), element("dl", {}, ...answers), QUESTIONS), ...sounds];
}

function renderReview(state) {
  const isUnanswered = state.phase === "sent" && !state.job?.isFirstTry;
  byId("upload").hidden = state.job?.kind !== "send";
  byId("unanswered").hidden = !isUnanswered;
  setText(byId("likely-code"), isUnanswered ? state.sent.code : "");
  for (const button of byId("review").querySelectorAll("button:not(#send)")) button.disabled = isWaiting(state);
}

function renderReceipt({ receipt }) {
  const isUnsure = receipt?.kind === "unsure";
  setText(byId("done").querySelector("h1"), say(isUnsure ? "your_code" : "done_title"));
  setText(byId("stored"), say(isUnsure ? "code_if_arrived" : "stored"));
  setText(byId("code"), receipt?.code ?? "");
  setText(byId("done-notice"), receipt?.kind === "unchanged" ? say("earlier_try_stored") : "");
  byId("code-kept").checked = Boolean(receipt?.isKept);
}

function renderMessage(state, screen) {
  const message = state.message ?? { text: standingText(state, screen) };
  for (const place of document.querySelectorAll(".message.of-screen")) {
    if (!byId(screen).contains(place)) tell(place, "");
    else if (place.textContent !== message.text || (state.message && state.message !== shown.message)) {
      (message.isProblem ? complain : tell)(place, message.text);
    }
  }
  if (state.phase === "sent" && !state.job && shown.job) byId("send").scrollIntoView({ block: "nearest" });
}

function standingText({ job, location }, screen) {
  if (job?.kind === "record") return say(job.isOpen ? "recording" : "microphone_waiting");
  if (job) return say({ send: "sending", locate: "location_waiting" }[job.kind] ?? "waiting");
  return screen === "questions" && location ? say("location_found", location) : "";
}
