// Judging a take as the server will, and making it playable.

import { say } from "./screens.js";

export const secondsOf = (take) => take.samples.length / take.rate;

export function peakDecibels(samples) {
  let lowest = Infinity;
  let highest = -Infinity;
  for (const sample of samples) {
    lowest = Math.min(lowest, sample);
    highest = Math.max(highest, sample);
  }
  return highest > lowest ? 20 * Math.log10((highest - lowest) / 2) : -Infinity;
}

// A muted microphone may say nothing of it, and give whole seconds in which no sample differs from the last.
function mutedFrames({ samples, rate }) {
  let muted = 0;
  for (let first = 0, next = 1; next <= samples.length; next++) {
    if (samples[next] === samples[first]) continue;
    if (next - first >= rate) muted += next - first;
    first = next;
  }
  return muted;
}

// Plain words, or "" if the take is fit to send.
export function problemWith(take, sound, limits) {
  const frames = take.samples.length;
  if (take.wasCutOff) return say("cut_off");
  if (frames < sound.min_seconds * take.rate) return say("too_short", { min: sound.min_seconds });
  if (frames > sound.max_seconds * take.rate) return say("too_long", { max: sound.max_seconds });
  if (peakDecibels(take.samples) < limits.silence_db) return say("silent");
  if (frames - mutedFrames(take) < sound.min_seconds * take.rate) return say("cut_off");
  const clipped = take.samples.filter((sample) => Math.abs(sample) >= limits.clipping_level).length;
  return clipped > limits.clipped_share * frames ? say("clipped") : "";
}

// A 16-bit WAV, which every browser plays. What is sent is the floats themselves.
export function playable({ samples, rate }) {
  return asWav(Int16Array.from(samples, (sample) => Math.round(32767 * Math.max(-1, Math.min(1, sample)))), rate);
}

export function asWav(samples, rate) {
  const [size, width] = [samples.byteLength, samples.BYTES_PER_ELEMENT];
  const encoding = samples instanceof Float32Array ? 3 : 1;
  const parts = [
    ...["RIFF", Uint32Array.of(36 + size), "WAVE", "fmt ", Uint32Array.of(16), Uint16Array.of(encoding, 1)],
    ...[Uint32Array.of(rate, width * rate), Uint16Array.of(width, 8 * width), "data", Uint32Array.of(size), samples],
  ];
  return new Blob(parts, { type: "audio/wav" });
}
