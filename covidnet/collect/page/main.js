// One sitting, from consent to the code. Its steps are the consent, the questions, each sound, and the review.

import { deleteEverything, isCodeKept, showCode, showDeleting } from "./code.js";
import { readLocation, showLocation } from "./location.js";
import { whyNoRecording } from "./microphone.js";
import { answersInWords, areAnswered, buildQuestions, checkAnswers, readAnswers } from "./questions.js";
import { byId, complain, element, settings, messageOf, say, show, tell, whileBusy } from "./screens.js";
import { checkCode, fetchStudy, submit } from "./server.js";
import { forget, hasLapsed, remember, restore, sitting, takes } from "./sitting.js";
import { inSeconds, setUpSound } from "./sound.js";
import { problemWith, secondsOf } from "./takes.js";

const [CONSENT, QUESTIONS, FIRST_SOUND] = [0, 1, 2];
const LAPSE_CHECK_MS = 30_000;

let study = null;
let leaveSound = () => {};
let isSending = false;

const reviewStep = () => FIRST_SOUND + study.sounds.length;

function useStudy(latest) {
  study = latest;
  document.title = byId("title").textContent = study.title;
  byId("consent-text").replaceChildren(...study.consent.split(/\n\s*\n/).map((text) => element("p", {}, text)));
  byId("agree").checked = sitting.agreedTo === study.version;
  byId("returning-code").value = sitting.typedCode;
  byId("location").hidden = !study.location;
  buildQuestions(study);
  showLocation();
  for (const sound of study.sounds) {
    const take = takes.get(sound.name);
    if (take && (take.prompt !== sound.prompt || problemWith(take, sound, study.limits))) takes.delete(sound.name);
  }
}

// The first step that is not done. Nobody gets past it, by whatever way.
function furthestStep() {
  if (sitting.agreedTo !== study.version) return CONSENT;
  if (!areAnswered()) return QUESTIONS;
  const lacking = study.sounds.findIndex(({ name }) => !takes.has(name));
  return lacking < 0 ? reviewStep() : FIRST_SOUND + lacking;
}

// The browser's history gets an entry for each step up to this one, so that its Back goes one step back.
function goTo(wanted, { isChanging = false, notice = "" } = {}) {
  const step = Math.min(wanted, furthestStep());
  const depth = history.state?.step ?? CONSENT;
  for (let next = depth + 1; next <= step; next++) history.pushState({ step: next }, "");
  if (step < depth) history.go(step - depth);
  remember({ step, isChanging });
  leaveSound();
  byId("start-again").hidden = !sitting.agreedTo;
  byId("questions-next").textContent = byId("sound-next").textContent = say(isChanging ? "to_review" : "next");
  show(setUpStep(step, notice), say("step", { number: step + 1, count: reviewStep() + 1 }));
}

const goOn = () => goTo(sitting.isChanging ? reviewStep() : sitting.step + 1);

// Gives its screen.
function setUpStep(step, notice) {
  if (step === CONSENT) {
    const isOutdated = sitting.agreedTo && sitting.agreedTo !== study.version;
    byId("consent-notice").textContent = whyNoRecording() || notice || (isOutdated ? say("study_changed") : "");
    byId("consent-form").hidden = Boolean(whyNoRecording());
    byId("returning").hidden = Boolean(sitting.firstSent); // under another code, a second try would be a second sitting
    return "consent";
  }
  if (step === QUESTIONS) {
    tell(byId("welcome"), sitting.code ? say("code_accepted") : "");
    return "questions";
  }
  if (step === reviewStep()) return setUpReview();
  leaveSound = setUpSound(study.sounds[step - FIRST_SOUND], study.limits, goOn);
  if (notice) complain(messageOf("sound"), notice);
  return "sound";
}

async function giveConsent() {
  const message = messageOf("consent");
  if (!byId("agree").checked) {
    complain(message, say("tick_to_agree"));
    return byId("agree").focus();
  }
  const typed = byId("returning-code").value.trim();
  if (typed && !sitting.firstSent) {
    try {
      await checkCode(typed);
    } catch (refusal) {
      return complain(message, refusal.message);
    }
  }
  remember({ agreedTo: study.version, code: typed || null });
  tell(message, "");
  goTo(QUESTIONS);
}

function setUpReview() {
  function row(title, detail, step) {
    const onclick = () => goTo(step, { isChanging: true });
    const button = element("button", { className: "link", onclick }, say("change"));
    button.setAttribute("aria-label", `${say("change")}: ${title}`);
    return element("li", {}, element("strong", {}, title), button, detail);
  }

  const answers = answersInWords().flatMap(([question, given]) => [
    element("dt", { className: "quiet" }, question),
    ...given.map((text) => element("dd", {}, element("bdi", {}, text))),
  ]);
  if (readLocation()) answers.push(element("dt", { className: "quiet" }, say("location_found", readLocation())));
  const sounds = study.sounds.map(({ name, title }, index) =>
    row(title, element("p", {}, inSeconds(secondsOf(takes.get(name)))), FIRST_SOUND + index),
  );
  byId("summary").replaceChildren(row(say("your_answers"), element("dl", {}, ...answers), QUESTIONS), ...sounds);
  tell(messageOf("review"), sitting.isUnanswered ? say("may_have_arrived") : "");
  return "review";
}

async function send() {
  const chosen = study.sounds.map(({ name }) => ({ name, ...takes.get(name) }));
  const content = {
    answers: readAnswers(),
    location: readLocation(),
    takes: chosen.map(({ name, samples, rate, deviceRate, processing }) => ({
      name,
      rate,
      frames: samples.length,
      device_rate: deviceRate,
      processing,
      is_confirmed: Boolean(sitting.confirmed?.includes(name)),
    })),
  };
  const header = { token: sitting.token, code: sitting.code, study_version: study.version, consent: true, ...content };
  const firstSent = sitting.firstSent ?? JSON.stringify(content);
  const wasUnanswered = sitting.isUnanswered;
  remember({ firstSent, isUnanswered: true });
  showSending(true);
  try {
    const samples = chosen.map((take) => take.samples);
    const receipt = await submit(header, samples, (share) => (byId("upload").value = share));
    const lacksChanges = receipt.was_stored_before && firstSent !== JSON.stringify(content);
    await forget({ receipt: { code: receipt.code, lacksChanges } });
    begin();
  } catch (refusal) {
    if (refusal.cause !== "no_reply" && !wasUnanswered) remember({ firstSent: null, isUnanswered: false });
    await recover(refusal);
  } finally {
    showSending(false);
  }
}

function showSending(isOn) {
  isSending = byId("start-again").disabled = isOn;
  Object.assign(byId("upload"), { hidden: !isOn, value: 0 });
  for (const button of byId("review").querySelectorAll("button:not(#send)")) button.disabled = isOn;
  if (isOn) tell(messageOf("review"), say("sending"));
}

async function recover({ cause, message, sound }) {
  if (cause === "was_deleted") return startAgain(message);
  if (cause === "unknown_code") {
    remember({ firstSent: null, isUnanswered: false });
    return goTo(CONSENT, { notice: `${message} ${say("use_a_new_code")} ${say("still_here")}` });
  }
  if (cause === "no_cough") {
    remember({ confirmed: [...(sitting.confirmed ?? []), sound] });
    const step = FIRST_SOUND + study.sounds.findIndex(({ name }) => name === sound);
    return goTo(step, { isChanging: true, notice: message });
  }
  const latest = cause === "study_changed" && (await fetchStudy().catch(() => null));
  if (latest) {
    const isReworded = Object.entries(latest.phrases).some(([name, text]) => text !== settings.phrases[name]);
    if (isReworded) return location.reload();
    useStudy(latest);
    return goTo(CONSENT);
  }
  complain(messageOf("review"), `${cause === "no_reply" ? say("may_have_arrived") : message} ${say("still_here")}`);
}

function begin(notice = "") {
  useStudy(study ?? settings);
  byId("start-again").hidden = true;
  if (sitting.receipt) return showCode();
  if (history.state?.isDeleting) return showDeleting();
  goTo(sitting.step, { isChanging: sitting.isChanging, notice });
}

async function startAgain(notice = "") {
  await forget();
  begin(notice);
}

function followHistory({ state }) {
  const step = state?.step ?? CONSENT;
  if (sitting.receipt) return; // the code stays
  if (state?.isDeleting) return showDeleting();
  const isShown = step === sitting.step && byId("delete").hidden && byId("deleted").hidden;
  if (!isShown) goTo(isSending ? sitting.step : step);
}

function onSubmit(form, button, work) {
  byId(form).onsubmit = (event) => {
    event.preventDefault();
    whileBusy(byId(button), work);
  };
}

onSubmit("consent-form", "start", giveConsent);
onSubmit("questions-form", "questions-next", () => checkAnswers() && goOn());
onSubmit("delete-form", "delete-all", deleteEverything);
for (const id of ["questions", "sound", "review"]) byId(`${id}-back`).onclick = () => goTo(sitting.step - 1);
byId("agree").onchange = () => remember({ agreedTo: byId("agree").checked ? study.version : null });
byId("returning-code").oninput = () => remember({ typedCode: byId("returning-code").value });
byId("send").onclick = () => whileBusy(byId("send"), send);
byId("finish").onclick = () => isCodeKept() && startAgain();
byId("start-again").onclick = () => confirm(say("really_start_again")) && startAgain();
byId("delete-back").onclick = byId("deleted-back").onclick = () => history.back();
byId("go-delete").onclick = () => {
  history.pushState({ step: CONSENT, isDeleting: true }, "");
  showDeleting();
};
window.addEventListener("beforeunload", (event) => (takes.size || sitting.receipt) && event.preventDefault());

await restore();
begin();
window.addEventListener("popstate", followHistory);
const endIfLapsed = () => hasLapsed() && !isSending && startAgain();
document.addEventListener("visibilitychange", endIfLapsed);
setInterval(endIfLapsed, LAPSE_CHECK_MS);
