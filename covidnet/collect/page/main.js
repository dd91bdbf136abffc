// One sitting, from consent to the code. Nothing is written to the browser's storage: the device may be shared.

import { readLocation } from "./location.js";
import { whyNoRecording } from "./microphone.js";
import { buildQuestions, checkAnswers, readAnswers } from "./questions.js";
import { byId, complain, element, show, spoken, tell, whileBusy } from "./screens.js";
import { checkCode, deleteAll, fetchStudy, submit } from "./server.js";
import { setUpSound } from "./sound.js";
import { problemWith, secondsOf } from "./takes.js";

// The server stores one sitting for a token, however often it is sent.
const token = Array.from(crypto.getRandomValues(new Uint8Array(16)), (n) => n.toString(16).padStart(2, "0")).join("");
const takes = new Map();
let study = null;
let code = null;
let firstSent = null;

const messageOf = (id) => byId(id).querySelector(".message:not([id])");
const step = (number) => `Step ${number} of ${study.sounds.length + 3}`;

function useStudy(latest) {
  study = latest;
  document.title = byId("title").textContent = study.title;
  const paragraphs = study.consent.split(/\n\s*\n/).map((text) => element("p", { dir: "auto" }, text));
  byId("consent-text").replaceChildren(...paragraphs);
  byId("agree").checked = false;
  byId("location").hidden = !study.location;
  buildQuestions(study);
}

function showConsent(notice = "") {
  show("consent", step(1));
  byId("consent-notice").textContent = whyNoRecording() || notice;
  byId("consent-form").hidden = Boolean(whyNoRecording());
}

async function giveConsent() {
  const message = messageOf("consent");
  if (!byId("agree").checked) {
    complain(message, "To take part, tick the box to say that you agree.");
    return byId("agree").focus();
  }
  const typed = byId("returning-code").value.trim();
  if (typed && !byId("returning").hidden) {
    try {
      await checkCode(typed);
    } catch (refusal) {
      return complain(message, refusal.message);
    }
  }
  code = typed || null;
  tell(message, "");
  showQuestions();
}

function showQuestions() {
  show("questions", step(2));
}

function showSound(index) {
  const sound = study.sounds[index];
  const back = () => (index ? showSound(index - 1) : showQuestions());
  const next = () => (index + 1 < study.sounds.length ? showSound(index + 1) : showReview());
  const outdated = takes.has(sound.name) && problemWith(takes.get(sound.name), sound, study.limits);
  if (outdated) takes.delete(sound.name);
  setUpSound(sound, study.limits, takes, { back, next });
  show("sound", step(3 + index));
  if (outdated) complain(messageOf("sound"), `The changed study cannot use your earlier recording. ${outdated}`);
}

function showReview() {
  function row(text, change) {
    const button = element("button", { className: "link", onclick: change }, "Change");
    button.setAttribute("aria-label", `Change: ${text}`);
    return element("li", {}, text, button);
  }

  const sounds = study.sounds.map(({ name }, index) =>
    row(`${spoken(name)}, ${secondsOf(takes.get(name)).toFixed(1)} s`, () => showSound(index)),
  );
  byId("summary").replaceChildren(row("Your answers", showQuestions), ...sounds);
  tell(messageOf("review"), "");
  show("review", step(study.sounds.length + 3));
}

async function send() {
  const chosen = study.sounds.map(({ name }) => ({ name, ...takes.get(name) }));
  const content = {
    answers: readAnswers(),
    location: readLocation(),
    takes: chosen.map(({ name, samples, rate, deviceRate, processing, isConfirmed }) => ({
      name,
      rate,
      frames: samples.length,
      device_rate: deviceRate,
      processing,
      is_confirmed: Boolean(isConfirmed),
    })),
  };
  const header = { token, code, study_version: study.version, consent: byId("agree").checked, ...content };
  firstSent ??= JSON.stringify(content);
  byId("returning").hidden = true; // under another code, a second try would be stored as a second sitting
  showSending(true);
  try {
    const samples = chosen.map((take) => take.samples);
    const receipt = await submit(header, samples, (share) => (byId("upload").value = share));
    showCode(receipt.code, receipt.was_stored_before && firstSent !== JSON.stringify(content));
  } catch (refusal) {
    await recover(refusal);
  } finally {
    showSending(false);
  }
}

function showSending(isSending) {
  Object.assign(byId("upload"), { hidden: !isSending, value: 0 });
  for (const button of byId("review").querySelectorAll("button:not(#send)")) button.disabled = isSending;
  if (isSending) tell(messageOf("review"), "Sending. Please keep this page open.");
}

async function recover(refusal) {
  const kept = "Your answers and recordings are still here, as long as this page stays open.";
  if (refusal.cause === "unknown_code") {
    byId("returning").hidden = false;
    return showConsent(`${refusal.message} Empty the code's field to take part with a new code. ${kept}`);
  }
  if (refusal.cause === "no_cough") {
    takes.get(refusal.sound).isConfirmed = true;
    showSound(study.sounds.findIndex(({ name }) => name === refusal.sound));
    return complain(messageOf("sound"), refusal.message);
  }
  const latest = refusal.cause === "study_changed" && (await fetchStudy().catch(() => null));
  if (latest) {
    useStudy(latest);
    return showConsent(`${refusal.message} Please read it again, and check each step. ${kept}`);
  }
  complain(messageOf("review"), `${refusal.message} ${kept}`);
}

function showCode(given, hasLaterChanges) {
  takes.clear();
  byId("code").textContent = given;
  show("done");
  if (hasLaterChanges) {
    complain(
      messageOf("done"),
      "An earlier try had arrived after all, so what you changed after it was not stored. To replace it, delete " +
        "it with this code and take part again.",
    );
  }
}

async function copyCode() {
  try {
    await navigator.clipboard.writeText(byId("code").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    byId("copy").textContent = "Cannot copy: please write it down";
  }
}

async function deleteEverything() {
  try {
    await deleteAll(byId("delete-code").value);
    show("deleted");
  } catch (refusal) {
    complain(messageOf("delete"), refusal.message);
  }
}

function onSubmit(form, button, work) {
  byId(form).onsubmit = (event) => {
    event.preventDefault();
    whileBusy(byId(button), work);
  };
}

onSubmit("consent-form", "start", giveConsent);
onSubmit("questions-form", "questions-next", () => checkAnswers() && showSound(0));
onSubmit("delete-form", "delete-all", deleteEverything);
byId("questions-back").onclick = byId("delete-back").onclick = () => showConsent();
byId("review-back").onclick = () => showSound(study.sounds.length - 1);
byId("send").onclick = () => whileBusy(byId("send"), send);
byId("copy").onclick = copyCode;
byId("go-delete").onclick = () => show("delete");
window.addEventListener("beforeunload", (event) => takes.size && event.preventDefault());

try {
  useStudy(await fetchStudy());
  showConsent();
} catch (refusal) {
  complain(messageOf("loading"), `${refusal.message} To try again, reload this page.`);
}
