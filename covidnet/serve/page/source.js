// One sound's controls: record it, or choose a file.

import { explainTrouble, startRecording, whyNoRecording } from "./microphone.js";
import { asText, complain, say, settings, tell } from "./screens.js";
import { asWav, peakDecibels, playable, secondsOf } from "./takes.js";

// Calls `onChange` whenever its `file` changes, which is null from the start of a recording until a good end.
export function setUpSource(box, onChange) {
  const find = (selector) => box.querySelector(selector);
  const [record, choose, input, message, playback] = [".record", ".choose", "input", ".message", "audio"].map(find);
  const [level, meter, clock] = [".level", "meter", ".level span"].map(find);
  const source = { name: box.name, file: null, clear: () => use(null) };
  let recording = null;
  let isOpening = false;

  function use(file, text = "", toPlay = file) {
    source.file = file;
    URL.revokeObjectURL(playback.src);
    playback.pause();
    playback.hidden = !file;
    if (file) playback.src = URL.createObjectURL(toPlay);
    tell(message, text);
  }

  function render() {
    record.textContent = say(recording ? "stop" : "record");
    record.className = `record ${recording ? "danger" : "primary"}`;
    level.hidden = !recording;
    choose.disabled = Boolean(recording) || isOpening;
  }

  function showLevel(block, seconds) {
    meter.value = Math.max(meter.min, meter.value - 2, peakDecibels(block));
    clock.textContent = say("seconds", { seconds: asText(seconds, 1) });
  }

  async function recordOne() {
    use(null, say("microphone_waiting"));
    onChange(source);
    try {
      isOpening = true;
      render();
      recording = await startRecording(settings.limits.seconds, settings.limits, showLevel);
      tell(message, say("recording"));
      render();
      const take = await recording.finished;
      if (take.wasCutOff) return complain(message, say("cut_off"));
      use(asWav(take.samples, take.rate), say("seconds", { seconds: asText(secondsOf(take), 1) }), playable(take));
      onChange(source);
    } catch (error) {
      complain(message, explainTrouble(error));
    } finally {
      [recording, isOpening] = [null, false];
      render();
    }
  }

  record.onclick = () => {
    if (whyNoRecording()) return complain(message, whyNoRecording());
    if (recording) return recording.stop();
    if (!isOpening) recordOne();
  };
  choose.onclick = () => input.click();
  input.onchange = () => {
    const [file] = input.files;
    if (!file) return;
    use(file, file.name);
    input.value = ""; // so that the same file can be chosen again
    onChange(source);
  };
  playback.onerror = () => (playback.hidden = true); // the server may still be able to read it
  return source;
}
