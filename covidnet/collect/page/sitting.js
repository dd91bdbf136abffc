// The one state of a sitting, and the only function that changes it. Nothing here touches the page, the clock, the
// microphone or the server: those only send events, and do the `job` that the state names.
//
//   filling     The volunteer is at a `step`: the consent, the questions, a sound, or the review.
//   sent        What was `sent` may be stored, so nothing can be changed until the server says that it is not.
//   done        The `receipt` is on the screen.
//   deleting, deleted
//
// At most one job is under way. An event that brings a job's result names the job, and counts only if that is still the
// state's. So nothing that was begun in one sitting, or on one screen, can end up in another.

import { answersToSend, problemIn, wordingOf } from "./answers.js";
import { say } from "./screens.js";

export const [CONSENT, QUESTIONS, FIRST_SOUND] = [0, 1, 2];

const LONGEST_KEPT_MS = 3_600_000;
const WAITED_FOR = ["send", "settle", "refetch", "delete"]; // no tap, Back or timer breaks these off
// The server gives these only once it has seen that no earlier try is stored.
const JUDGEMENTS = ["study_changed", "no_cough", "unknown_code", "was_deleted", "unfit_answer", "unfit_recording"];

export const reviewStep = ({ study }) => FIRST_SOUND + study.sounds.length;
export const soundAt = ({ study, step }) => study.sounds[step - FIRST_SOUND];
export const isStale = (time, now) => now - time > LONGEST_KEPT_MS;
export const isBegun = ({ phase, agreedTo, typedCode, answers, takes, location }) =>
  Boolean(phase !== "filling" || agreedTo || typedCode || location || Object.keys({ ...answers, ...takes }).length);
export const isWaiting = ({ job }) => WAITED_FOR.includes(job?.kind);

// `fresh` is a random text that each event brings, from which new ids are taken.
export function blank(study, { fresh, now }) {
  return {
    study,
    id: fresh,
    changedAt: now,
    phase: "filling",
    step: CONSENT,
    isChanging: false, // the volunteer came from the review, and goes back to it
    agreedTo: null,
    typedCode: "",
    acceptedCode: "",
    answers: {},
    isMarked: false, // each answer that will not do says so
    location: null,
    takes: {}, // by sound; their samples are kept apart, under each take's id
    job: null,
    sent: null,
    receipt: null,
    message: null, // of this screen
    notice: "", // of something that was lost
  };
}

export function next(state, event) {
  if (event.job && event.job !== state.job?.id) return state;
  if (isStale(state.changedAt, event.now) && isBegun(state) && !isWaiting(state)) return lapsed(state, event);
  const handle = isWaiting(state) && !event.job ? null : EVENTS[state.phase][event.type];
  const changed = handle?.(state, event) ?? state;
  return changed === state ? state : { ...changed, changedAt: event.now };
}

// The state after a reload, which has broken off any job. `hasSamples` tells which takes came back.
export function reloaded(state, study, hasSamples, event) {
  const kind = state.job?.kind;
  const takes = Object.fromEntries(Object.entries(state.takes).filter(([, take]) => hasSamples(take.id)));
  const isWhole = Object.keys(takes).length === Object.keys(state.takes).length;
  state = { ...state, takes, job: null, message: null };
  if (kind === "delete") state = perhapsDeleted(state);
  if (isStale(state.changedAt, event.now) && isBegun(state)) return lapsed({ ...state, study }, event);
  if (state.phase === "sent") return isWhole ? state : done(state, event, state.sent.code, "unsure");
  const notice = kind === "record" || !isWhole ? say("broken_off") : kind === "locate" ? say("location_failed") : "";
  state = { ...withStudy(state, study), notice };
  return state.phase === "filling" ? { ...state, step: Math.min(state.step, furthestStep(state)) } : state;
}

// The state in a tab that was copied, brought back, or left and come back to. Only a code that is still owed survives.
export function reopened(state, study, event) {
  if (!isBegun(state)) return startAgain({ study }, event, state.notice); // going to the first step may load it again
  const isOwed = state.phase === "sent" && !isStale(state.changedAt, event.now);
  return isOwed ? done({ ...state, study }, event, state.sent.code, "unsure") : cleared({ ...state, study }, event);
}

const problem = (text) => ({ text, isProblem: true });
const withJob = (state, { fresh }, kind, more = {}) => ({ ...state, job: { id: fresh, kind, ...more }, message: null });
const startAgain = ({ study }, event, notice = "") => ({ ...blank(study, event), notice });
const perhapsDeleted = (state) =>
  ({ ...state, job: null, mayBeDeleted: true, message: problem(say("may_be_deleted")) });
const isAt = (state, step) => state.step === step;

// Someone who got no reply has not been asked to keep their code yet, so that gets an hour of its own.
function lapsed(state, event) {
  return state.phase === "sent" ? done(state, event, state.sent.code, "unsure") : cleared(state, event);
}

function cleared(state, event) {
  return startAgain(state, event, say(state.sent || state.receipt ? "code_cleared" : "cleared"));
}

// The answers and the takes go. `kind` is "stored", "unchanged" or "unsure".
function done(state, event, code, kind) {
  return { ...blank(state.study, event), phase: "done", step: state.step, receipt: { code, kind, isKept: false } };
}

function withStudy(state, study) {
  const fits = ({ name, prompt, min_seconds, max_seconds }) => {
    const take = state.takes[name];
    return take?.prompt === prompt && take.seconds >= min_seconds && take.seconds <= max_seconds;
  };
  const takes = Object.fromEntries(study.sounds.filter(fits).map(({ name }) => [name, state.takes[name]]));
  return { ...state, study, takes };
}

// The first step that is not done. Nobody gets past it, by whatever way.
function furthestStep(state) {
  const { study } = state;
  if (state.agreedTo !== study.version || state.typedCode.trim() !== state.acceptedCode) return CONSENT;
  if (study.questions.some((question) => problemIn(question, state))) return QUESTIONS;
  const lacking = study.sounds.findIndex(({ name }) => !state.takes[name]);
  return lacking < 0 ? reviewStep(state) : FIRST_SOUND + lacking;
}

// Breaks off the job that was under way, and says so if something is lost by that.
function goTo(state, wanted, { isChanging = false, message = null } = {}) {
  const { kind, isOpen } = state.job ?? {};
  const notice = kind === "record" && isOpen ? say("broken_off") : kind === "locate" ? say("location_failed") : "";
  const step = Math.max(CONSENT, Math.min(wanted, furthestStep(state)));
  return { ...state, phase: "filling", sent: null, job: null, step, isChanging, isMarked: false, message, notice };
}

function goOn(state, event, wanted = state.isChanging ? reviewStep(state) : state.step + 1) {
  const typed = state.typedCode.trim();
  if (isAt(state, CONSENT)) {
    if (state.agreedTo !== state.study.version) return { ...state, message: problem(say("tick_to_agree")) };
    const isNew = typed && typed !== state.acceptedCode;
    if (isNew) return state.job ? state : withJob(state, event, "check", { code: typed });
    return goTo({ ...state, acceptedCode: typed }, wanted);
  }
  if (furthestStep(state) > state.step) return goTo(state, wanted);
  if (isAt(state, QUESTIONS)) return { ...state, isMarked: event.fresh };
  return soundAt(state) && !state.job ? { ...state, message: problem(say("record_first")) } : state;
}

function send(state, event) {
  const takes = state.study.sounds.map(({ name }) => {
    const { rate, frames, deviceRate, processing, isConfirmed } = state.takes[name];
    return { name, rate, frames, device_rate: deviceRate, processing, is_confirmed: Boolean(isConfirmed) };
  });
  const header = {
    token: event.token, // the server stores one sitting for a token, however often it is sent
    code: state.acceptedCode || null,
    study_version: state.study.version,
    consent: true,
    answers: answersToSend(state),
    location: state.study.location ? state.location : null,
    takes,
  };
  const sent = { header, code: state.acceptedCode.toUpperCase() || event.code };
  return withJob({ ...state, phase: "sent", sent, notice: "" }, event, "send", { isFirstTry: true });
}

function refusedToStore(state, event) {
  const { cause, message } = event.refusal;
  if (cause === "was_deleted") return startAgain(state, event, message);
  const isJudged = state.job.isFirstTry || JUDGEMENTS.includes(cause);
  const mayBeStored = !isJudged || ["no_reply", "cannot_store"].includes(cause);
  if (mayBeStored) return { ...state, job: null, message: cause === "no_reply" ? null : problem(message) };
  return { ...notStored(state, event), ...(state.job.isFirstTry ? {} : { notice: say("had_not_arrived") }) };
}

function notStored(state, event) {
  const { cause, message, sound } = event.refusal;
  if (cause === "unknown_code") {
    const advice = problem(`${message} ${say("use_a_new_code")} ${say("still_here")}`);
    return goTo({ ...state, acceptedCode: "" }, CONSENT, { message: advice });
  }
  if (cause === "no_cough") {
    const takes = { ...state.takes, [sound]: { ...state.takes[sound], isConfirmed: true } };
    const step = FIRST_SOUND + state.study.sounds.findIndex(({ name }) => name === sound);
    return goTo({ ...state, takes }, step, { isChanging: true, message: problem(message) });
  }
  const unsent = goTo(state, state.step, { message: problem(`${message} ${say("still_here")}`) });
  return cause === "study_changed" ? withJob(unsent, event, "refetch") : unsent;
}

// Asks the server whether the sitting is stored. If it is not, it never will be, and `event` can go ahead.
const settleFirst = (state, event) => withJob(state, event, "settle", { then: { type: event.type, step: event.step } });

const FILLING = {
  agree: (state, { isTicked }) =>
    isAt(state, CONSENT) ? { ...state, agreedTo: isTicked ? state.study.version : null, job: null } : state,
  typeCode: (state, { text }) => (isAt(state, CONSENT) ? { ...state, typedCode: text, job: null } : state),
  answer(state, { question, given }) {
    const answers = { ...state.answers, [question.name]: { wording: wordingOf(question), given } };
    return isAt(state, QUESTIONS) ? { ...state, answers } : state;
  },
  shareLocation(state, event) {
    if (!isAt(state, QUESTIONS)) return state;
    const without = { ...state, job: null, location: null, notice: "" };
    return event.isTicked ? withJob(without, event, "locate") : without;
  },
  goOn: (state, event) => goOn(state, event),
  back: (state) => goTo(state, state.step - 1),
  change: (state, { step }) => goTo(state, step, { isChanging: true }),
  history(state, event) {
    if (!isBegun(state)) return state;
    return event.step > state.step ? goOn(state, event, event.step) : goTo(state, event.step);
  },
  record: (state, event) => (soundAt(state) && !state.job ? withJob({ ...state, notice: "" }, event, "record") : state),
  stop: (state) => (state.job?.isOpen ? { ...state, job: { ...state.job, isStopped: true } } : state),
  send: (state, event) => (isAt(state, reviewStep(state)) ? send(state, event) : state),
  erase: (state, event) => startAgain(state, event),
  goDelete: (state) =>
    isAt(state, CONSENT) ? { ...state, phase: "deleting", job: null, message: null, notice: "" } : state,

  accepted: (state) => goTo({ ...state, acceptedCode: state.job.code }, QUESTIONS),
  located: (state, { location }) => ({ ...state, location, job: null }),
  opened: (state) => ({ ...state, job: { ...state.job, isOpen: true } }),
  recorded(state, { take }) {
    const { name, prompt, max_seconds } = soundAt(state);
    const text = say("recorded") + (take.seconds > max_seconds - 0.01 ? ` ${say("at_time_limit")}` : "");
    return { ...state, takes: { ...state.takes, [name]: { ...take, prompt } }, job: null, message: { text } };
  },
  refetched: (state, { study }) => goTo(withStudy(state, study), CONSENT),
  failed(state, { refusal }) {
    const kept = state.job.kind === "record" && state.takes[soundAt(state).name] ? ` ${say("earlier_kept")}` : "";
    return { ...state, job: null, message: problem(refusal.message + kept) };
  },
};

const SENT = {
  send: (state, event) => withJob(state, event, "send"),
  back: settleFirst,
  change: settleFirst,
  erase: settleFirst,
  history: (state, event) => (event.step < state.step ? settleFirst(state, event) : state),

  stored: (state, event) => done(state, event, event.code, "stored"),
  settled(state, event) {
    if (event.code) return done(state, event, event.code, "unchanged");
    const { then } = state.job;
    return { ...FILLING[then.type](goTo(state, state.step), { ...event, ...then }), notice: say("had_not_arrived") };
  },
  failed(state, event) {
    if (state.job.kind === "send") return refusedToStore(state, event);
    if (state.job.then.type === "erase") return done(state, event, state.sent.code, "unsure");
    return { ...state, job: null, message: problem(`${event.refusal.message} ${say("cannot_change")}`) };
  },
};

const DONE = {
  keepCode: (state, { isTicked }) => ({ ...state, receipt: { ...state.receipt, isKept: isTicked }, message: null }),
  tell: (state, { message }) => ({ ...state, message }),
  finish: (state, event) =>
    state.receipt.isKept ? startAgain(state, event) : { ...state, message: problem(say("tick_code_kept")) },
};

const DELETING = {
  back: (state) => goTo(state, CONSENT),
  history: (state, { step }) => (step === CONSENT ? goTo(state, CONSENT) : state),
  delete: (state, event) => withJob(state, event, "delete"),

  // Whatever was begun may be the same person's, and holds their code.
  deleted: (state, event) => ({ ...blank(state.study, event), phase: "deleted" }),
  failed(state, { refusal: { cause, message } }) {
    if (cause === "no_reply") return perhapsDeleted(state);
    const isGone = cause === "unknown_code" && state.mayBeDeleted;
    return { ...state, job: null, message: isGone ? { text: say("nothing_left") } : problem(message) };
  },
};

const EVENTS = {
  filling: FILLING,
  sent: SENT,
  done: DONE,
  deleting: DELETING,
  deleted: { back: DELETING.back, history: DELETING.history },
};
