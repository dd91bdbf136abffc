// Judging a take as the server will, and making it playable.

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

// Plain words, or "" if the take is fit to send.
export function problemWith(take, sound, limits) {
  const frames = take.samples.length;
  if (take.wasCutOff) return "The microphone stopped working during that recording.";
  if (frames < sound.min_seconds * take.rate) {
    return `That was too short. The recording must last at least ${sound.min_seconds} s.`;
  }
  if (frames > sound.max_seconds * take.rate) {
    return `That was too long. The recording may last at most ${sound.max_seconds} s.`;
  }
  if (peakDecibels(take.samples) < limits.silence_db) {
    return "That was silent. Check that the microphone is not muted, and move closer to it.";
  }
  const clipped = take.samples.filter((sample) => Math.abs(sample) >= limits.clipping_level).length;
  if (clipped > limits.clipped_share * frames) {
    return "That was too loud, so the sound is clipped. Move further from the microphone.";
  }
  return "";
}

// A 16-bit WAV, which every browser plays. What is sent is the floats themselves.
export function playable({ samples, rate }) {
  const integers = Int16Array.from(samples, (sample) => Math.round(32767 * Math.max(-1, Math.min(1, sample))));
  const size = integers.byteLength;
  const parts = [
    ...["RIFF", Uint32Array.of(36 + size), "WAVE"],
    ...["fmt ", Uint32Array.of(16), Uint16Array.of(1, 1), Uint32Array.of(rate, 2 * rate), Uint16Array.of(2, 16)],
    ...["data", Uint32Array.of(size), integers],
  ];
  return new Blob(parts, { type: "audio/wav" });
}
