// The screen on which one sound is recorded, played back and taken again.

import { explainTrouble, startRecording } from "./microphone.js";
import { byId, complain, spoken, tell, whileBusy } from "./screens.js";
import { peakDecibels, playable, problemWith, secondsOf } from "./takes.js";

const message = byId("sound").querySelector(".message");
const [record, level, playback] = ["record", "level", "playback"].map(byId);

// `takes` holds each sound's latest good take. A bad retake never replaces it.
export function setUpSound(sound, limits, takes, { back, next }) {
  let recording = null;

  function render() {
    const take = takes.get(sound.name);
    record.textContent = take ? "Record again" : "Record";
    record.className = take ? "" : "primary";
    if (recording) Object.assign(record, { textContent: "Stop", className: "danger" });
    byId("sound-next").className = take && !recording ? "primary" : "";
    byId("sound-back").disabled = byId("sound-next").disabled = Boolean(recording);
    byId("clock").textContent = `${(take && !recording ? secondsOf(take) : 0).toFixed(1)} s`;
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
    byId("clock").textContent = `${seconds.toFixed(1)} s`;
  }

  function fail(problem) {
    complain(message, problem + (takes.has(sound.name) ? " Your earlier recording is kept." : ""));
  }

  async function start() {
    playback.pause();
    byId("sound-back").disabled = byId("sound-next").disabled = true;
    tell(message, "Waiting for the microphone. If your browser asks, allow it.");
    try {
      recording = await startRecording(sound.max_seconds, limits, showLevel);
      recording.finished.then(judge);
      tell(message, "Recording. Press Stop when you have finished.");
    } catch (error) {
      fail(explainTrouble(error));
    }
    render();
  }

  function judge(take) {
    recording = null;
    const problem = problemWith(take, sound, limits);
    if (problem) {
      fail(problem);
    } else {
      takes.set(sound.name, take);
      const ending = secondsOf(take) > sound.max_seconds - 0.01 ? " It stopped at the time limit." : "";
      tell(message, `Recorded.${ending} You can listen to it, record it again, or go on.`);
    }
    render();
  }

  byId("sound").querySelector("h1").textContent = spoken(sound.name);
  byId("prompt").textContent = sound.prompt;
  byId("sound-advice").textContent =
    "Find a quiet place, away from other people, and hold the microphone about 20 cm from your mouth. " +
    `The recording must last ${sound.min_seconds} to ${sound.max_seconds} seconds.`;
  record.onclick = () => (recording ? recording.stop() : whileBusy(record, start));
  byId("sound-back").onclick = back;
  byId("sound-next").onclick = () => {
    if (takes.has(sound.name)) return next();
    complain(message, "Please record this sound first.");
    record.focus();
  };
  tell(message, "");
  render();
}
