// Runs on the audio thread, and hands the page the raw samples. MediaRecorder would compress them.

const BLOCK_FRAMES = 2048;

class Capture extends AudioWorkletProcessor {
  constructor() {
    super();
    this.block = new Float32Array(BLOCK_FRAMES);
    this.filled = 0;
    this.isStopped = false;
    this.port.onmessage = () => {
      this.isStopped = true;
      this.handOver(true);
    };
  }

  process([input]) {
    if (this.isStopped) return false;
    for (const sample of input[0] ?? []) {
      this.block[this.filled++] = sample;
      if (this.filled === BLOCK_FRAMES) this.handOver(false);
    }
    return true;
  }

  handOver(isLast) {
    this.port.postMessage({ samples: this.block.slice(0, this.filled), isLast });
    this.filled = 0;
  }
}

registerProcessor("capture", Capture);
