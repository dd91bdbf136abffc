// The screen on which one sound is recorded, played back and taken again.

import { explainTrouble, startRecording } from "./microphone.js";
import { DOUBLE_TAP_MS, asText, byId, complain, messageOf, say, tell } from "./screens.js";
import { keepTake, takes } from "./sitting.js";
import { peakDecibels, playable, problemWith, secondsOf } from "./takes.js";

const message = messageOf("sound");
const [record, level, playback] = ["record", "level", "playback"].map(byId);

export const inSeconds = (seconds) => say("seconds", { seconds: asText(seconds, 1) });

// `takes` holds each sound's latest good take. A bad retake never replaces it. Gives what to call on leaving.
export function setUpSound(sound, limits, next) {
  let recording = null;
  let isWaiting = false;
  let isLeft = false;
  let pressedStopAt = -Infinity;
  let keptAt = -Infinity;

  function render() {
    const take = takes.get(sound.name);
    record.textContent = say(recording ? "stop" : take ? "record_again" : "record");
    record.className = recording ? "danger" : take ? "" : "primary";
    byId("sound-next").className = take && !recording ? "primary" : "";
    byId("sound-back").disabled = byId("sound-next").disabled = Boolean(recording);
    byId("clock").textContent = inSeconds(take && !recording ? secondsOf(take) : 0);
    level.value = level.min;
    playback.pause();
    playback.hidden = !take || Boolean(recording);
    if (!playback.hidden) {
      const earlier = playback.src;
      playback.src = URL.createObjectURL(playable(take));
      URL.revokeObjectURL(earlier);
    }
  }

  function showLevel(block, seconds) {
    level.value = Math.max(level.min, level.value - 2, peakDecibels(block)); // it falls slowly, so a cough is seen
    byId("clock").textContent = inSeconds(seconds);
  }

  function fail(problem) {
    if (isLeft) return;
    complain(message, takes.has(sound.name) ? `${problem} ${say("earlier_kept")}` : problem);
    render();
  }

  // The browser's question may never be answered, so Back and Next stay at hand meanwhile.
  async function start() {
    playback.pause();
    tell(message, say("microphone_waiting"));
    isWaiting = true;
    try {
      recording = await startRecording(sound.max_seconds, limits, (...block) => isLeft || showLevel(...block));
      if (isLeft) return recording.stop();
      recording.finished.then(judge);
      tell(message, say("recording"));
      render();
    } catch (error) {
      fail(explainTrouble(error));
    } finally {
      isWaiting = false;
    }
  }

  async function judge(take) {
    const problem = problemWith(take, sound, limits);
    const isWanted = !isLeft || !takes.has(sound.name); // one that was broken off replaces no other
    if (!problem && isWanted) await keepTake(sound.name, { ...take, prompt: sound.prompt });
    recording = null;
    if (problem || isLeft) return fail(problem);
    keptAt = performance.now();
    tell(message, say("recorded") + (secondsOf(take) > sound.max_seconds - 0.01 ? ` ${say("at_time_limit")}` : ""));
    render();
  }

  record.onclick = (event) => {
    if (recording) {
      pressedStopAt = performance.now();
      return recording.stop();
    }
    // A second press of Stop, or a tap that comes just after the time limit, is not meant to start a new take.
    const last = event.detail ? Math.max(pressedStopAt, keptAt) : pressedStopAt;
    if (!isWaiting && performance.now() - last > DOUBLE_TAP_MS) start();
  };
  byId("sound-next").onclick = () => {
    if (takes.has(sound.name)) return next();
    complain(message, say("record_first"));
    record.focus();
  };
  byId("sound").querySelector("h1").textContent = sound.title;
  byId("prompt").textContent = sound.prompt;
  byId("sound-advice").textContent = say("advice", { min: sound.min_seconds, max: sound.max_seconds });
  tell(message, "");
  render();
  return () => {
    isLeft = true;
    recording?.stop();
  };
}
