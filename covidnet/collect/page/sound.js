// The screen on which one sound is recorded, played back and taken again.

import { samplesOf } from "./keeping.js";
import { DOUBLE_TAP_MS, asText, byId, say, withNumbersInOrder } from "./screens.js";
import { soundAt } from "./sitting.js";
import { peakDecibels, playable } from "./takes.js";

const [record, level, playback] = ["record", "level", "playback"].map(byId);

let isOpen = false;
let playing = null; // the id of the take in the player
let pressedStopAt = -Infinity;
let endedAt = -Infinity;

export const inSeconds = (seconds) => say("seconds", { seconds: asText(seconds, 1) });

export function showLevel(block, seconds) {
  level.value = Math.max(level.min, level.value - 2, peakDecibels(block)); // it falls slowly, so a cough is seen
  byId("clock").textContent = inSeconds(seconds);
}

// It is called on every screen, so that the player never holds a take that has been left or erased.
export function renderSound(state) {
  const sound = state.phase === "filling" ? soundAt(state) : null;
  const [take, wasOpen] = [state.takes[sound?.name], isOpen];
  isOpen = Boolean(state.job?.isOpen);
  if (wasOpen && !isOpen && take?.id !== playing) endedAt = performance.now();
  if (state.job) playback.pause();
  if (take?.id !== playing) {
    playing = take?.id;
    URL.revokeObjectURL(playback.src);
    if (take) playback.src = URL.createObjectURL(playable({ samples: samplesOf(take.id), rate: take.rate }));
    else playback.removeAttribute("src");
    playback.load();
  }
  if (!sound) return;
  byId("sound").querySelector("h1").textContent = sound.title;
  byId("prompt").replaceChildren(...withNumbersInOrder(sound.prompt));
  byId("sound-advice").textContent = say("advice", { min: sound.min_seconds, max: sound.max_seconds });
  record.textContent = say(isOpen ? "stop" : take ? "record_again" : "record");
  record.className = isOpen ? "danger" : take ? "" : "primary";
  byId("sound-next").className = take && !isOpen ? "primary" : "";
  // The browser's question about the microphone may never be answered, so these stay at hand meanwhile.
  byId("sound-back").disabled = byId("sound-next").disabled = isOpen;
  playback.hidden = !take || isOpen;
  if (isOpen && wasOpen) return;
  byId("clock").textContent = inSeconds(take && !isOpen ? take.seconds : 0);
  level.value = level.min;
}

export function watchRecordButton(dispatch) {
  record.onclick = (event) => {
    if (isOpen) {
      pressedStopAt = performance.now();
      return dispatch({ type: "stop" });
    }
    // A second press of Stop, or a tap that comes just after the time limit, is not meant to start a new take.
    const last = event.detail ? Math.max(pressedStopAt, endedAt) : pressedStopAt;
    if (performance.now() - last > DOUBLE_TAP_MS) dispatch({ type: "record" });
  };
}
