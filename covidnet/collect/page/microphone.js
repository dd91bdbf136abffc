// Records one take. The microphone is open only while it does.

const PROCESSING = ["echoCancellation", "noiseSuppression", "autoGainControl"];
const FALLBACK_RATE = 48000;
const LAST_BLOCK_MS = 1000;
const TROUBLES = {
  NotAllowedError:
    "The browser was not allowed to use the microphone. Allow it in this site's settings, which are usually next " +
    "to the address, and try again.",
  NotFoundError: "No microphone was found. Connect one, and try again.",
  NotReadableError: "The microphone could not be opened. Close other programs that use it, and try again.",
};

// Kept between takes, so that a retake needs no connection to the server.
let kept = null;

export function whyNoRecording() {
  if (!window.isSecureContext) {
    return (
      "You cannot record at this address. Browsers give the microphone only to addresses that begin with https://, " +
      "and to localhost. Ask the researchers for the study's https:// address."
    );
  }
  if (!navigator.mediaDevices?.getUserMedia || !window.AudioWorkletNode) {
    return "This browser cannot record sound. Open the page in a recent Chrome, Edge, Firefox or Safari.";
  }
  return "";
}

export function explainTrouble(error) {
  return TROUBLES[error.name] ?? `Recording could not start (${error.message || error.name}). Please try again.`;
}

// Gives { stop, finished }. `finished` gives the take, also when it ends by its length or by a pulled plug.
export async function startRecording(maxSeconds, limits, onBlock) {
  // Each of these takes breathing for noise, or changes its level.
  const unprocessed = Object.fromEntries(PROCESSING.map((name) => [name, false]));
  const stream = await navigator.mediaDevices.getUserMedia({ audio: { ...unprocessed, channelCount: 1 } });
  const [track] = stream.getAudioTracks();
  try {
    const settings = track.getSettings();
    const context = await contextFor(settings.sampleRate, limits);
    const { stop, samples } = capture(context, stream, Math.floor(maxSeconds * context.sampleRate), onBlock);
    track.onended = stop;
    const finished = samples.then((recorded) => {
      const wasCutOff = track.readyState === "ended";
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
      throw new Error("the server could not be reached");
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
