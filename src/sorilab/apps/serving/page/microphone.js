// The microphone, as the sound reaches it.

import { complain, sleep } from "./dom.js";

/** @typedef {{rate: number, onblock: (block: Float32Array<ArrayBuffer>) => void, close: () => void}} Microphone */

/** @type {Record<string, string>} */
const REFUSALS = {
  NotAllowedError:
    "The browser may not use the microphone. Allow it, beside the address, and try again.",
  NotFoundError: "No microphone was found. Plug one in, and try again.",
};

/** The end of a word is still on its way from the microphone when a button is pressed. */
export const lastSounds = () => sleep(300);

/** @type {(meter: HTMLInputElement, onlost: () => void) => Promise<Microphone>} */
export async function openMicrophone(meter, onlost) {
  if (!navigator.mediaDevices) throw new Error("Browsers allow the microphone only on localhost.");
  const view = location.hash;
  // These would change the sound, and differently in each browser.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const stream = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new Error(
      REFUSALS[error.name] ?? "The microphone cannot be opened. Is another program using it?",
    );
  });
  stream.getAudioTracks()[0].addEventListener("ended", () => {
    complain("The microphone has stopped. Was it unplugged? What it had heard is kept.");
    onlost();
  });
  const context = new AudioContext();
  await context.audioWorklet.addModule(new URL("capture.js", import.meta.url));
  /** @type {AudioWorkletNodeOptions} */
  const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const capture = new AudioWorkletNode(context, "capture", mono);
  context.createMediaStreamSource(stream).connect(capture);
  /** @type {Microphone} */
  const microphone = {
    rate: context.sampleRate,
    onblock() {},
    close() {
      capture.port.onmessage = null;
      stream.getTracks().forEach((track) => track.stop());
      context.close();
      meter.value = "-60";
    },
  };
  if (location.hash !== view) {
    microphone.close();
    throw new Error("The microphone was closed, as you left that view.");
  }
  capture.port.onmessage = ({ data }) => {
    const peak = 20 * Math.log10(Math.max(...data.map(Math.abs), 1e-3));
    meter.value = String(Math.max(peak, Number(meter.value) - 2));
    microphone.onblock(data);
  };
  return microphone;
}

/** @type {(block: Float32Array) => number} */
export const decibels = (block) =>
  10 * Math.log10(block.reduce((sum, value) => sum + value ** 2, 0) / block.length + 1e-10);

/** @type {(blocks: Float32Array[]) => Float32Array} */
export function joined(blocks) {
  const samples = new Float32Array(blocks.reduce((sum, block) => sum + block.length, 0));
  blocks.reduce((place, block) => (samples.set(block, place), place + block.length), 0);
  return samples;
}

/** @type {(samples: Float32Array, rate: number) => File} */
export function asWav(samples, rate) {
  const size = 2 * samples.length;
  const format = Uint32Array.of(16, 0x10001, rate, 2 * rate, 0x100002);
  const header = [
    "RIFF",
    Uint32Array.of(36 + size),
    "WAVEfmt ",
    format,
    "data",
    Uint32Array.of(size),
  ];
  const content = Int16Array.from(samples, (x) => Math.round(32767 * Math.min(Math.max(x, -1), 1)));
  return new File([...header, content], "take.wav", { type: "audio/wav" });
}

/** Each visit to the page, or start of a recording, is a session. They sort by time. */
export const newSession = () => new Date().toISOString().slice(0, 19);
