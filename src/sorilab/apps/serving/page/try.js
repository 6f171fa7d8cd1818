// Listening with a model, and enrolling, verifying and correcting from what it heard.

import { address, get, post, upload } from "./api.js";
import { byId, complain, control, figure, handler, make, showCommand, smallButton } from "./dom.js";
import { follow } from "./job.js";
import { asWav, joined, newSession, openMicrophone } from "./microphone.js";

/** @typedef {{word: string, confidence: number, audio: File, row: HTMLElement, box: HTMLInputElement}} Find */

const [KEPT_SECONDS, MARGIN_SECONDS, MOST_FINDS, MOST_BUTTONS] = [30, 0.2, 20, 14];
const [slider, session] = [control("threshold"), newSession()];

/** @type {import("./microphone.js").Microphone | null} */
let microphone = null;
/** @type {WebSocket | null} */
let socket = null;
/** @type {Find[]} */
let finds = [];
/** @type {any} */
let known;
let inFolder = true;

const chosen = () => (inFolder ? { model: control("model").value } : {});

/** @type {(isFolder: boolean, wanted?: string) => Promise<void>} */
export async function enter(isFolder, wanted) {
  inFolder = isFolder;
  byId("choosing").hidden = byId("correcting").hidden = !isFolder;
  control("corrector").value ||= control("speaker").value;
  /** @type {any[]} */
  const runs = isFolder ? (await get("runs")).filter((/** @type {any} */ x) => x.is_usable) : [];
  runs.sort((one, other) => other.written - one.written);
  const options = runs.map(
    (x) => new Option(`${x.model}, in ${x.path}`, x.id, false, x.id === wanted),
  );
  byId("model").replaceChildren(...options);
  byId("trying").hidden = isFolder && !runs.length;
  byId("no-models").hidden = !byId("trying").hidden;
  if (byId("trying").hidden) showCommand(null);
  else await open();
}

export function leave() {
  microphone?.close();
  socket?.close();
  [microphone, socket, byId("listen").textContent] = [null, null, "Listen"];
}

async function open() {
  leave();
  [finds, control("listen").disabled, byId("outcome").textContent] = [[], true, ""];
  byId("finds").replaceChildren();
  announce("Opening the model…", true);
  describe(await get("model", chosen()));
  const [usual, reach] = [known.threshold ?? 0, Math.abs(known.threshold) || 1];
  Object.assign(slider, { min: usual - reach, max: usual + 2 * reach, value: usual });
  applyThreshold();
  control("listen").disabled = false;
  announce("Press Listen, and speak.", true);
}

/** @type {(told: any) => void} */
function describe(told) {
  known = told;
  showCommand(told.command);
  byId("known").textContent = told.names.slice(0, 60).join(", ") + (told.names[60] ? ", …" : "");
  byId("enrol-title").textContent = told.kind === "speakers" ? "Enrol a speaker" : "Enrol a word";
  byId("verify").hidden = told.kind !== "speakers";
}

/** @type {(text: string, isQuiet: boolean) => void} */
function announce(text, isQuiet) {
  Object.assign(byId("heard"), { textContent: text, className: isQuiet ? "quiet" : "" });
}

/** @type {(own: import("./microphone.js").Microphone) => void} */
function connect(own) {
  // A spotter's finds depend on its threshold. Any other model gives all, and the slider sorts them.
  const limit = known.kind === "phrases" ? { threshold: slider.value } : { every: true };
  const query = { ...chosen(), ...limit, rate: own.rate, samples: "float32" };
  socket?.close();
  const opened = (socket = new WebSocket(`ws://${location.host}${address("listen", query)}`));
  const blocks = /** @type {Float32Array[]} */ ([]);
  let dropped = 0;
  own.onblock = (block) => {
    if (opened.readyState !== WebSocket.OPEN) return;
    opened.send(block);
    if (blocks.push(block) * block.length > KEPT_SECONDS * own.rate)
      dropped += blocks.shift()?.length ?? 0;
  };
  opened.onmessage = ({ data }) => {
    const { error, start, end, word, confidence } = JSON.parse(data);
    if (error) return (leave(), complain(error));
    const span = [start - MARGIN_SECONDS, end + MARGIN_SECONDS].map((x) =>
      Math.max(x * own.rate - dropped, 0),
    );
    add(word, confidence, asWav(joined(blocks).subarray(...span), own.rate));
  };
  opened.onclose = () =>
    socket === opened && (leave(), complain("The server has stopped listening."));
  showCommand(`${known.command.replace(/^sorilab \w+( \S+).*/, "sorilab listen$1")} --microphone`);
}

/** @type {(word: string, confidence: number, audio: File) => void} */
function add(word, confidence, audio) {
  const box = make("input", { type: "checkbox" });
  const label = make(
    "label",
    { className: "wide" },
    box,
    " ",
    make("span", {}, word || "none of these"),
  );
  const play = smallButton("Play", () => {
    const player = new Audio(URL.createObjectURL(audio));
    player.onended = () => URL.revokeObjectURL(player.src);
    return player.play();
  });
  const row = make("li", {}, make("div", { className: "row" }, label, figure(confidence), play));
  if (inFolder) row.append(corrections(audio));
  finds.unshift({ word, confidence, audio, row, box });
  byId("finds").prepend(row);
  const spare = finds.slice(MOST_FINDS).filter((each) => !each.box.checked);
  spare.forEach((each) => each.row.remove());
  finds = finds.filter((each) => !spare.includes(each));
  slider.max = String(Math.max(Number(slider.max), confidence + Math.abs(confidence) / 10));
  applyThreshold();
}

/** @type {(audio: File) => HTMLElement} */
function corrections(audio) {
  const row = make("div", { className: "row quiet" }, "It was");
  const ofSpeakers = known.kind === "speakers";
  const save = async (/** @type {string} */ name) => {
    const speaker = ofSpeakers ? name : control("corrector").value.trim();
    if (!speaker) throw (byId("corrector").focus(), new Error("First say who speaks."));
    const text = ofSpeakers || !name ? undefined : name;
    const { clip, faults } = await upload("takes", { audio, speaker, session, text, cut: false });
    const said = [clip ? `Added as “${name || "unknown"}”.` : "Not added.", ...faults].join(" ");
    row.replaceChildren(make("span", { className: clip ? "good" : "bad", tabIndex: -1 }, said));
    row.querySelector("span")?.focus();
  };
  /** @type {string[]} */
  const names = ofSpeakers ? known.names : [...known.names, ""];
  if (names.length <= MOST_BUTTONS) {
    row.append(...names.map((name) => smallButton(name || "none of these", () => save(name))));
  } else {
    const list = make(
      "select",
      { ariaLabel: "It was" },
      ...names.map((x) => new Option(x || "none of these", x)),
    );
    row.append(
      list,
      smallButton("Add", () => save(list.value)),
    );
  }
  return row;
}

function applyThreshold() {
  const passes = (/** @type {Find} */ find) => find.word && find.confidence > slider.valueAsNumber;
  byId("threshold-value").textContent = figure(slider.valueAsNumber);
  for (const find of finds) find.row.className = find.word && !passes(find) ? "rejected" : "";
  if (finds.length) announce(passes(finds[0]) ? finds[0].word : "None of these", !passes(finds[0]));
}

slider.oninput = applyThreshold;
slider.onchange = () => microphone && known.kind === "phrases" && connect(microphone);
byId("model").onchange = handler(open);
byId("listen").onclick = handler(async () => {
  if (microphone) return leave();
  connect((microphone = await openMicrophone(control("try-level"))));
  byId("listen").textContent = "Stop";
  announce("Listening…", true);
});

byId("enrolling").onsubmit = handler(async ({ submitter }) => {
  const [name, ticked] = [control("name").value, finds.filter((each) => each.box.checked)];
  if (submitter?.id === "verify") {
    if (!finds.length) throw new Error("Listen, and say something first.");
    const claim = (ticked.length ? ticked : finds.slice(0, 1)).map((each) => each.audio);
    const told = await upload("verify", { name, audio: claim }, chosen());
    const decision = told.accepted ? "Accepted" : told.undecided ? "Undecided" : "Rejected";
    const scores = `${figure(told.score)} against ${figure(told.threshold) || "no threshold"}`;
    byId("outcome").textContent = `${decision}: ${scores}. ${told.reason}`;
    return showCommand(told.command);
  }
  if (!ticked.length) throw new Error("Tick the finds to enrol from.");
  const [audio, replace] = [ticked.map((each) => each.audio), control("replace").checked];
  describe(await upload("enroll", { name, audio, replace: String(replace) }, chosen()));
  control("replace").checked = false;
  byId("outcome").textContent = [`Enrolled ${name}.`, ...known.notes].join("\n");
  ticked.forEach((each) => (each.box.checked = false));
});

byId("download").onclick = handler(async () => {
  const [model, { kind }] = [chosen(), await get("served")];
  if (kind === "file" || (await follow(await post("export", undefined, model)))) {
    make("a", { href: address("export", model), download: "" }).click();
  }
});
