// This runs on the audio thread, and hands the microphone to the page in blocks.
registerProcessor(
  "capture",
  class extends AudioWorkletProcessor {
    /** @type {number[]} */
    block = [];

    /** @param {Float32Array[][]} inputs */
    process([[samples]]) {
      this.block.push(...(samples ?? []));
      if (this.block.length >= 2048) this.port.postMessage(Float32Array.from(this.block.splice(0)));
      return true;
    }
  },
);
