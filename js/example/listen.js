import { load } from "../sorilab.js";

const [chooser] = document.getElementsByTagName("input");
const [button] = document.getElementsByTagName("button");
const [table] = document.getElementsByTagName("tbody");
const [status] = document.querySelectorAll("[role=status]");

/** @type {import("../sorilab.js").Model} */
let model;
/** @type {(() => Promise<void>) | null} */
let stop = null;
let isBusy = false;

chooser.onchange = () => open().catch(complain);
button.onclick = async (/** @type {MouseEvent} */ { detail }) => {
  // A second click would open a second microphone, or stop the first.
  if (isBusy || detail > 1) return;
  isBusy = true;
  await (stop ?? listen)().catch(complain);
  isBusy = false;
};

async function open() {
  await stop?.();
  button.disabled = true;
  const file = chooser.files?.[0];
  if (!file) return;
  model = await load(await file.arrayBuffer());
  status.textContent = `It knows: ${model.words.join(", ")}`;
  button.disabled = false;
}

async function listen() {
  // The model was trained on sound that the browser had not cleaned.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const microphone = await navigator.mediaDevices.getUserMedia({ audio });
  const context = new AudioContext();
  await context.audioWorklet.addModule(new URL("capture.js", import.meta.url));
  const listener = model.stream(context.sampleRate);
  /** @type {AudioWorkletNodeOptions} */
  const options = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const capture = new AudioWorkletNode(context, "capture", options);
  capture.port.onmessage = ({ data }) => listener.feed(data).then(show, complain);
  context.createMediaStreamSource(microphone).connect(capture);
  button.textContent = "Stop";
  stop = async () => {
    [stop, capture.port.onmessage, button.textContent] = [null, null, "Listen"];
    microphone.getTracks().forEach((track) => track.stop());
    await context.close();
    show(await listener.finish());
  };
}

/** @param {import("../sorilab.js").Find[]} finds */
function show(finds) {
  for (const { start, word, confidence } of finds) {
    const row = table.insertRow(0);
    for (const text of [start.toFixed(1), word, confidence.toFixed(1)]) {
      row.insertCell().textContent = text;
    }
  }
}

/** @param {Error} error */
function complain(error) {
  status.textContent = error.message;
}
