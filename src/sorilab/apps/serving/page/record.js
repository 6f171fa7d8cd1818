// Prompting for takes, and taking in dropped files.

import { get, post, upload } from "./api.js";
import { byId, complain, control, counted, handler, make, showCommand } from "./dom.js";
import { asWav, decibels, joined, newSession, openMicrophone } from "./microphone.js";

/** @typedef {{kind: string, text?: string}} Prompt */

const [PAUSE_SECONDS, LONGEST_SECONDS, NOISE_SECONDS, MOST_FAILURES] = [0.6, 6, 5, 3];

/** @type {import("./microphone.js").Microphone | null} */
let microphone = null;
/** @type {Prompt[]} */
let prompts = [];
/** @type {{clip: string, prompt: Prompt} | null} */
let last = null;
let [session, failures, isPaused] = [newSession(), 0, false];
/** Buttons wait for it, so that they act on the take that has just been said. */
let saving = Promise.resolve();

export async function enter() {
  const corpus = await showCorpus();
  showCommand(corpus.command);
  control("words").value ||= Object.keys(corpus.words).slice(0, 50).join(", ");
}

export function leave() {
  microphone?.close();
  [microphone, prompts] = [null, []];
  byId("booth").hidden = true;
  byId("sitting").hidden = byId("drop").hidden = false;
}

async function showCorpus() {
  const corpus = await get("corpus");
  const { clips, speakers, sessions } = corpus;
  byId("holdings").textContent = clips
    ? `${counted(clips, "clip")}, ${counted(speakers.length, "speaker")}, ${counted(sessions, "session")}.`
    : "It is empty so far. Ten takes of each word make a start; more speakers and days make it general.";
  const rows = [...Object.entries(corpus.words).slice(0, 200), ...Object.entries(corpus.none)];
  byId("counts").replaceChildren(
    ...rows.map(([text, count]) =>
      make("tr", {}, make("td", {}, text), make("td", { className: "figure" }, String(count))),
    ),
  );
  return corpus;
}

byId("sitting").onsubmit = handler(async () => {
  const typed = control("words").value.split(/[,،，、]/);
  const words = [...new Set(typed.map((word) => word.trim()).filter(Boolean))];
  if (!words.length) throw new Error("Type some words first.");
  const round = [...words.map((text) => ({ kind: "word", text })), { kind: "other speech" }];
  // Round by round, so that a sitting that is cut short still has every word.
  prompts = Array.from({ length: control("takes").valueAsNumber }, () => shuffled(round)).flat();
  prompts.push({ kind: "room noise" });
  microphone = await openMicrophone(control("record-level"));
  [session, last, control("redo").disabled] = [newSession(), null, true];
  byId("sitting").hidden = byId("drop").hidden = true;
  byId("booth").hidden = false;
  tell("", true);
  byId("pause").focus();
  pause(false);
});

byId("pause").onclick = handler(() => saving.then(() => pause(!isPaused)));
byId("finish").onclick = handler(finish);
byId("skip").onclick = handler(() => saving.then(() => (prompts.shift(), ask())));
byId("redo").onclick = handler(async () => {
  await saving;
  if (!last || !microphone) return;
  microphone.onblock = () => {};
  await post(`clips/${last.clip}/decision`, { action: "set aside" });
  prompts.unshift(last.prompt);
  [last, control("redo").disabled] = [null, true];
  tell("The last take is set aside.", true);
  byId("pause").focus();
  ask();
  await showCorpus();
});

/** @type {(wanted: boolean) => void} */
function pause(wanted) {
  [isPaused, failures, byId("pause").textContent] = [wanted, 0, wanted ? "Go on" : "Pause"];
  ask();
}

function finish() {
  leave();
  byId("start").focus();
}

/** Show the next prompt, and gather sound until a pause follows it. The server finds the speech. */
function ask() {
  if (!microphone) return;
  const [own, prompt, blocks] = [microphone, prompts[0], /** @type {Float32Array[]} */ ([])];
  if (!prompt) return finish();
  const isNoise = prompt.kind === "room noise";
  byId("instruction").textContent =
    `${isPaused ? "Paused" : "Listening"}, with ${prompts.length} to go`;
  byId("prompt").textContent = prompt.text ?? (isNoise ? "(keep quiet)" : "(say something else)");
  let [seconds, quietest, loudest, firstLoud, lastLoud] = [0, Infinity, -Infinity, 0, Infinity];
  own.onblock = (block) => {
    if (isPaused) return;
    const level = decibels(block);
    blocks.push(block);
    seconds += block.length / own.rate;
    // A microphone may open with digital silence.
    if (level > -95) [quietest, loudest] = [Math.min(quietest, level), Math.max(loudest, level)];
    if (level > quietest + 12 && level > loudest - 25)
      [firstLoud, lastLoud] = [firstLoud || seconds, seconds];
    const isOver = seconds > lastLoud + PAUSE_SECONDS || seconds > firstLoud + LONGEST_SECONDS;
    if (!(isNoise ? seconds > NOISE_SECONDS : isOver)) return;
    own.onblock = () => {};
    saving = save(prompt, asWav(joined(blocks), own.rate)).catch(
      (error) => (complain(error), pause(true)),
    );
  };
}

/** @type {(prompt: Prompt, audio: File) => Promise<void>} */
async function save(prompt, audio) {
  const speaker = control("speaker").value;
  const { clip, faults } = await upload("takes", { audio, speaker, session, ...prompt });
  tell(
    [clip ? `Saved “${prompt.text ?? prompt.kind}”.` : "Not saved.", ...faults].join(" "),
    !faults.length,
  );
  failures = clip ? 0 : failures + 1;
  if (clip) {
    [last, control("redo").disabled] = [{ clip, prompt }, false];
    if (prompts[0] === prompt) prompts.shift();
  }
  if (failures < MOST_FAILURES) ask();
  else pause(true);
  await showCorpus();
}

/** @type {(text: string, isGood: boolean) => void} */
function tell(text, isGood) {
  Object.assign(byId("verdict"), { textContent: text, className: isGood ? "good" : "bad" });
}

/** @type {(items: Prompt[]) => Prompt[]} */
const shuffled = (items) =>
  items
    .map((item) => ({ item, place: Math.random() }))
    .sort((one, other) => one.place - other.place)
    .map(({ item }) => ({ ...item }));

/** @type {(files: File[]) => Promise<void>} */
async function addFiles(files) {
  const [text, speaker] = ["dropped-word", "speaker"].map((id) => control(id).value.trim());
  control("files").value = "";
  if (!text || !speaker) throw new Error("First give the speaker, and what these files say.");
  const kind = text.toLowerCase() === "noise" ? "room noise" : "word";
  byId("dropped").replaceChildren();
  for (const audio of files) {
    const { clip, faults } = await upload("takes", {
      audio,
      speaker,
      session,
      text,
      kind,
      cut: false,
    }).catch((error) => ({ clip: null, faults: [error.message] }));
    const said = [`${audio.name}: ${clip ? "saved" : "not saved"}.`, ...faults].join(" ");
    byId("dropped").append(make("li", { className: faults.length ? "bad" : "good" }, said));
  }
  await showCorpus();
}

const drop = byId("drop");
byId("files").onchange = handler((/** @type {any} */ event) => addFiles([...event.target.files]));
drop.ondragover = (/** @type {Event} */ event) => (
  event.preventDefault(),
  drop.classList.add("over")
);
drop.ondragleave = () => drop.classList.remove("over");
drop.ondrop = handler((/** @type {any} */ event) => {
  event.preventDefault();
  drop.classList.remove("over");
  return addFiles([...event.dataTransfer.files]);
});
