// Choosing or making a model, and listening with it.

import { address, get, post, upload } from "./api.js";
import { byId, complain, control, dated, handler, make, showCommand } from "./dom.js";
import { isGathering, showEnrolling } from "./enrolling.js";
import * as heard from "./finds.js";
import { follow } from "./job.js";
import { asWav, joined, lastSounds, openMicrophone } from "./microphone.js";
import { confirmedWords, offerToo, readCorpus } from "./names.js";

/** @typedef {import("./microphone.js").Microphone} Microphone */

const [KEPT_SECONDS, MARGIN_SECONDS] = [30, 0.2];
const slider = control("threshold");

/** @type {Microphone | null} */
let microphone = null;
/** Ends the listening, and waits for the answer to what was said last. */
let ending = async () => {};
/** @type {any} */
let known;
let [inFolder, version] = [true, ""];
/** @type {any[]} */
let runs = [];

const chosen = () => (inFolder ? { model: control("model").value } : {});

/** @type {(isFolder: boolean, wanted?: string) => Promise<void>} */
export async function enter(isFolder, wanted) {
  inFolder = isFolder;
  byId("choosing").hidden = byId("correcting").hidden = byId("creating").hidden = !isFolder;
  if (isFolder) {
    const speakers = Object.keys((await readCorpus()).speakers);
    control("corrector").value ||=
      control("speaker").value || (speakers.length === 1 ? speakers[0] : "");
    runs = (await get("runs")).filter((/** @type {any} */ run) => run.is_usable);
  }
  runs.sort((one, other) => other.written - one.written);
  const id = wanted ?? sessionStorage.getItem(heard.keyOf("model"));
  const options = runs.map(
    (run) =>
      new Option(`${run.title}: ${run.model}, ${dated(run.written)}`, run.id, false, run.id === id),
  );
  byId("model").replaceChildren(...options);
  const isEmpty = (byId("trying").hidden = isFolder && !runs.length);
  byId("no-models").hidden = !isEmpty;
  byId("creating").toggleAttribute("open", isEmpty);
  if (isEmpty) showCommand(null);
  else await open();
}

export function leave() {
  stop().catch(complain);
}

async function open() {
  await stop();
  const id = control("model").value;
  if (inFolder) sessionStorage.setItem(heard.keyOf("model"), id);
  if (inFolder && !byId("try-view").hidden) history.replaceState(null, "", `#try/${id}`);
  version = `${id} ${runs.find((run) => run.id === id)?.written}`;
  control("listen").disabled = byId("enrolling").hidden = true;
  heard.announce("Opening the model…", true);
  const told = await get("model", chosen()).catch((error) => {
    heard.announce("This model cannot be opened.", true);
    throw error;
  });
  if (id !== control("model").value) return;
  heard.announce("Press Listen, and speak.", true);
  heard.restore();
  describe(told);
  control("listen").disabled = false;
  // What another model heard shows at once whether this one does better.
  const others = heard.finds.filter((find) => find.model !== version);
  if (others.length) await judgeAgain(others);
}

/** @type {(finds: import("./finds.js").Find[]) => Promise<void>} */
async function judgeAgain(finds) {
  const model = version;
  for (const find of finds) {
    const answer = await answerTo(find.audio).catch(() => ({ word: "", confidence: null }));
    if (model !== version) return;
    Object.assign(find, answer, { model });
  }
  heard.redraw({});
}

/** @type {(told: any) => void} */
function describe(told) {
  known = told;
  showCommand(told.command);
  offerToo(heard.FIELD_OF[told.kind], told.names);
  const names = told.names.slice(0, 60).join(", ") + (told.names[60] ? ", …" : "");
  byId("known").textContent =
    names || "Nobody yet. Press Listen, say a sentence or two, press Stop, and enrol.";
  byId("corrector").parentElement?.toggleAttribute("hidden", told.kind === "speakers");
  byId("corrected-word").parentElement?.toggleAttribute("hidden", told.kind !== "speakers");
  byId("download").hidden = slider.disabled = !told.names.length;
  Object.assign(slider, { max: told.steps.length - 1, value: usualStep() });
  heard.redraw({ kind: told.kind, names: told.names, corrects: inFolder && told.names.length > 0 });
  applyThreshold();
  showEnrolling(told, chosen(), (now) => (describe(now), judgeAgain(heard.finds)));
}

const usualStep = () =>
  known.steps.findIndex((/** @type {any} */ step) => step.threshold === (known.threshold ?? 0));

function applyThreshold() {
  const { threshold, probability } = known.steps[slider.valueAsNumber];
  const place = ["laxer than the model's own", "the model's own", "stricter than the model's own"][
    1 + Math.sign(slider.valueAsNumber - usualStep())
  ];
  const said = probability === null ? place : `${heard.percent(probability)} likely, ${place}`;
  byId("threshold-value").textContent = slider.ariaValueText = said;
  heard.setThreshold(threshold);
}

/** @type {(audio: File) => Promise<import("./finds.js").Answer>} */
async function answerTo(audio) {
  if (!known.names.length) return { word: "", confidence: null };
  const path = known.kind === "speakers" ? "identify" : "recognize";
  const told = await upload(path, { audio, reject: known.threshold !== null }, chosen());
  const word = told.reason === "No voice was heard." ? "" : (told.best ?? told.answer);
  return { word, confidence: told.confidence, probability: told.probability };
}

/** @type {(audio: File, answer: import("./finds.js").Answer) => Promise<void>} */
const add = (audio, answer) =>
  heard.add({ ...answer, audio, model: version, ticked: isGathering() || !known.names.length });

/**
 * For a model that cannot cut a stream: all that is heard until Stop is one clip.
 * @type {(own: Microphone) => void}
 */
function gather(own) {
  const blocks = /** @type {Float32Array[]} */ ([]);
  own.onblock = (block) => blocks.push(block) * block.length > KEPT_SECONDS * own.rate && leave();
  ending = async () => {
    const audio = asWav(joined(blocks), own.rate);
    await add(audio, await answerTo(audio));
  };
}

/** @type {(own: Microphone) => void} */
function connect(own) {
  // A spotter's finds depend on its threshold. Any other model gives all, and the slider sorts them.
  const { threshold } = known.steps[slider.valueAsNumber];
  const limit = known.kind === "phrases" ? { threshold } : { every: true };
  const query = { ...chosen(), ...limit, rate: own.rate, samples: "float32" };
  const socket = new WebSocket(`ws://${location.host}${address("listen", query)}`);
  const blocks = /** @type {Float32Array<ArrayBuffer>[]} */ ([]);
  let [dropped, isEnding] = [0, false];
  const opened = new Promise((done) => {
    socket.onopen = () => done(blocks.forEach((block) => socket.send(block)));
  });
  const closed = new Promise((done) => socket.addEventListener("close", done));
  own.onblock = (block) => {
    blocks.push(block);
    if (socket.readyState !== WebSocket.OPEN) return;
    socket.send(block);
    if (blocks.length * block.length > KEPT_SECONDS * own.rate)
      dropped += blocks.shift()?.length ?? 0;
  };
  socket.onmessage = ({ data }) => {
    const { error, start, end, ...answer } = JSON.parse(data);
    if (error) return ((isEnding = true), leave(), complain(error));
    const span = [start - MARGIN_SECONDS, end + MARGIN_SECONDS].map((seconds) =>
      Math.max(seconds * own.rate - dropped, 0),
    );
    add(asWav(joined(blocks).subarray(...span), own.rate), answer).catch(complain);
  };
  closed.then(() => isEnding || (leave(), complain("The server has stopped listening.")));
  ending = async () => {
    isEnding = true;
    opened.then(() => socket.readyState === WebSocket.OPEN && socket.send("end"));
    await closed;
  };
  showCommand(`${known.command.replace(/^sorilab \w+( \S+).*/, "sorilab listen$1")} --microphone`);
}

async function stop() {
  const [own, end] = [microphone, ending];
  if (!own) return;
  microphone = null;
  await lastSounds();
  own.close();
  byId("listen").textContent = "Listen";
  if (!heard.finds.length) heard.announce("Press Listen, and speak.", true);
  await end();
}

slider.oninput = applyThreshold;
slider.onchange = () => microphone && known.kind === "phrases" && (ending(), connect(microphone));
byId("model").onchange = handler(open);
byId("clear").onclick = () => (heard.clear(), heard.announce("Press Listen, and speak.", true));
byId("listen").onclick = handler(async () => {
  if (microphone) return stop();
  microphone = await openMicrophone(control("try-level"), leave);
  const streams = known.can_listen && known.names.length;
  (streams ? connect : gather)(microphone);
  byId("listen").textContent = "Stop";
  heard.announce(streams ? "Listening…" : "Recording, until you press Stop…", true);
});

byId("try-file").onchange = handler(async ({ target }) => {
  const files = [...target.files];
  target.value = "";
  for (const audio of files) await add(audio, await answerTo(audio));
});

byId("download").onclick = handler(async () => {
  const [model, { kind }] = [chosen(), await get("served")];
  if (kind === "file" || (await follow(await post("export", undefined, model)))) {
    make("a", { href: address("export", model), download: "" }).click();
  }
});

/** @type {(asked: object) => Promise<void>} */
async function create(asked) {
  if (!(await follow(await post("create", asked)))) return;
  sessionStorage.removeItem(heard.keyOf("model"));
  await enter(true);
}

byId("new-verifier").onclick = handler(() => create({}));
byId("typing").onsubmit = handler(async () => {
  const words = await confirmedWords(control("typed-words").value);
  if (words) await create({ words, language: control("language").value.trim() });
});
