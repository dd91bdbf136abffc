// Records one take. The microphone is open only while it does.

import { say } from "./screens.js";

const PROCESSING = ["echoCancellation", "noiseSuppression", "autoGainControl"];
const FALLBACK_RATE = 48000;
const LAST_BLOCK_MS = 1000;
const TROUBLES = {
  NotAllowedError: "microphone_denied",
  NotFoundError: "microphone_missing",
  NotReadableError: "microphone_busy",
  NetworkError: "unreachable",
};

// Kept between takes, so that a retake needs no connection to the server.
let kept = null;

export function whyNoRecording() {
  if (!window.isSecureContext) return say("needs_https");
  return navigator.mediaDevices?.getUserMedia && window.AudioWorkletNode ? "" : say("old_browser");
}

export function explainTrouble(error) {
  return say(TROUBLES[error.name] ?? "microphone_failed", { detail: error.message || error.name });
}

// Gives { stop, finished }. `finished` gives the take, also when it ends by its length, a pulled plug or a call.
export async function startRecording(maxSeconds, limits, onBlock) {
  // Each of these takes breathing for noise, or changes its level.
  const unprocessed = Object.fromEntries(PROCESSING.map((name) => [name, false]));
  const stream = await navigator.mediaDevices.getUserMedia({ audio: { ...unprocessed, channelCount: 1 } });
  const [track] = stream.getAudioTracks();
  try {
    const settings = track.getSettings();
    const context = await contextFor(settings.sampleRate, limits);
    const { stop, samples } = capture(context, stream, Math.floor(maxSeconds * context.sampleRate), onBlock);
    let wasCutOff = false;
    track.onended = track.onmute = () => {
      wasCutOff = true;
      stop();
    };
    const finished = samples.then((recorded) => {
      track.stop();
      return {
        samples: recorded,
        rate: context.sampleRate,
        deviceRate: settings.sampleRate ? Math.round(settings.sampleRate) : null,
        processing: PROCESSING.filter((name) => settings[name]),
        wasCutOff,
      };
    });
    return { stop, finished };
  } catch (error) {
    track.stop();
    throw error;
  }
}

// At the device's own rate where the browser tells it, so that nothing is resampled.
async function contextFor(deviceRate, limits) {
  if (!kept || kept.deviceRate !== deviceRate) {
    kept?.context.close();
    kept = null;
    let context = new AudioContext({ sampleRate: deviceRate || undefined, latencyHint: "playback" });
    if (context.sampleRate < limits.lowest_rate || context.sampleRate > limits.highest_rate) {
      context.close();
      context = new AudioContext({ sampleRate: FALLBACK_RATE, latencyHint: "playback" });
    }
    await context.audioWorklet.addModule("capture.js").catch(() => {
      context.close();
      throw new DOMException("", "NetworkError");
    });
    kept = { context, deviceRate };
  }
  await kept.context.resume();
  return kept.context;
}

function capture(context, stream, mostFrames, onBlock) {
  const source = context.createMediaStreamSource(stream);
  const node = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
  const recorded = new Float32Array(mostFrames);
  let frames = 0;
  let resolve;
  const samples = new Promise((settle) => (resolve = settle));

  function finish() {
    node.port.onmessage = null;
    source.disconnect();
    node.disconnect();
    resolve(recorded.slice(0, frames));
  }

  function stop() {
    node.port.postMessage("stop");
    setTimeout(finish, LAST_BLOCK_MS); // a phone call suspends the audio thread, which then never answers
  }

  node.port.onmessage = ({ data }) => {
    const block = data.samples.subarray(0, mostFrames - frames);
    recorded.set(block, frames);
    frames += block.length;
    onBlock(block, frames / context.sampleRate);
    if (data.isLast) finish();
    else if (frames === mostFrames) stop();
  };
  source.connect(node).connect(context.destination); // it plays nothing, but some browsers run only what is connected
  return { stop, samples };
}
