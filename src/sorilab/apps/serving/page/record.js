// A sitting: prompting for takes, and summing it up.

import { address, post, upload } from "./api.js";
import {
  button,
  byId,
  complain,
  control,
  counted,
  handler,
  make,
  play,
  showCommand,
} from "./dom.js";
import { asWav, decibels, joined, lastSounds, newSession, openMicrophone } from "./microphone.js";
import { allConfirmed, confirmedWords, readCorpus } from "./names.js";

/** @typedef {{kind: string, text?: string}} Prompt */
/** @typedef {{prompt: Prompt, clip: string | null, faults: string[]}} Take */

const [PAUSE_AFTER_A_WORD, PAUSE_AFTER_A_PHRASE] = [0.6, 1.3];
const [LONGEST_SECONDS, NOISE_SECONDS, MOST_FAILURES] = [8, 5, 3];

/** @type {import("./microphone.js").Microphone | null} */
let microphone = null;
/** @type {Prompt[]} */
let prompts = [];
/** @type {Take[]} */
let takes = [];
/** @type {import("./names.js").Labels & {session?: string}} */
let sitting = {};
let [failures, isPaused] = [0, false];
/** Buttons wait for it, so that they act on the take that has just been said. */
let saving = Promise.resolve();
/** Saves what has been said to the current prompt, though no pause has followed it. */
let saveNow = () => {};

export async function enter() {
  const corpus = await showCorpus();
  showCommand(corpus.command);
  const words = corpus.labels_are_undecided ? { ...corpus.labels, ...corpus.words } : corpus.words;
  control("words").value ||= Object.keys(words).slice(0, 50).join(", ");
}

export function leave() {
  finish().catch(complain);
}

export async function showCorpus() {
  const corpus = await readCorpus();
  const { clips, speakers, sittings } = corpus;
  byId("holdings").textContent = clips
    ? `${counted(clips, "clip")}, ${counted(Object.keys(speakers).length, "speaker")}, ${counted(sittings.length, "sitting")}.`
    : "It is empty so far. Ten takes of each word make a start; more speakers and days make it general.";
  const rows = [corpus.words, corpus.none, corpus.labels].flatMap((counts) =>
    Object.entries(counts).slice(0, 200),
  );
  byId("counts").replaceChildren(
    ...rows.map(([text, count]) =>
      make("tr", {}, make("td", {}, text), make("td", { className: "figure" }, String(count))),
    ),
  );
  return corpus;
}

byId("sitting").onsubmit = handler(async () => {
  const labels = await allConfirmed({
    speaker: control("speaker").value,
    label: control("label").value,
  });
  if (!labels) return;
  if (!labels.speaker) throw new Error("Type the speaker's name first.");
  const words = await confirmedWords(control("words").value);
  if (!words) return;
  [control("speaker").value, control("words").value] = [labels.speaker, words.join(", ")];
  const others = labels.label ? [] : [{ kind: "other speech" }];
  const round = [...words.map((text) => ({ kind: "word", text })), ...others];
  // Round by round, so that a sitting that is cut short still has every word.
  const rounds = Array.from({ length: control("takes").valueAsNumber }, () => shuffled(round));
  [sitting, takes] = [{ ...labels, session: newSession() }, []];
  await start([...rounds.flat(), ...(labels.label ? [] : [{ kind: "room noise" }])]);
});

/** @type {(wanted: Prompt[]) => Promise<void>} */
async function start(wanted) {
  microphone = await openMicrophone(control("record-level"), leave);
  [prompts, control("redo").disabled] = [wanted, true];
  byId("sitting").hidden = byId("drop").hidden = byId("summary").hidden = true;
  byId("booth").hidden = false;
  tell("", true);
  byId("pause").focus();
  pause(false);
}

/** Keep the word that has just been said, and ask for no more. */
async function hold() {
  await lastSounds();
  isPaused = true;
  saveNow();
  await saving;
}

byId("pause").onclick = handler(async () =>
  isPaused ? pause(false) : (await hold(), pause(true)),
);
byId("finish").onclick = handler(finish);
byId("skip").onclick = handler(() => saving.then(() => (prompts.shift(), ask())));
byId("redo").onclick = handler(async () => {
  await saving;
  const last = takes.findLast((take) => take.clip);
  if (!last || !microphone) return;
  microphone.onblock = () => {};
  await discard(last);
  prompts.unshift(last.prompt);
  control("redo").disabled = true;
  tell("The last take is set aside.", true);
  byId("pause").focus();
  ask();
});

/** @type {(take: Take) => Promise<void>} */
async function discard(take) {
  if (take.clip)
    await post(`clips/${take.clip}/decision`, { action: "set aside", made_in: "record" });
  takes = takes.filter((other) => other !== take);
  await showCorpus();
}

/** @type {(wanted: boolean) => void} */
function pause(wanted) {
  [isPaused, failures, byId("pause").textContent] = [wanted, 0, wanted ? "Go on" : "Pause"];
  ask();
}

async function finish() {
  if (microphone) await hold();
  close();
}

function close() {
  if (!microphone) return;
  microphone.close();
  [microphone, prompts, saveNow] = [null, [], () => {}];
  byId("booth").hidden = true;
  byId("sitting").hidden = byId("drop").hidden = false;
  sumUp();
}

function sumUp() {
  const [saved, faulty] = [takes.filter((x) => x.clip), takes.filter((x) => x.faults.length)];
  const warned = faulty.length ? ` ${faulty.length} may need another try.` : "";
  byId("summary-text").textContent =
    `Saved ${counted(saved.length, "take")} of ${sitting.speaker}.${warned}`;
  const rows = [...new Set([...faulty, ...takes.slice(-1)])].map((take) => {
    const { clip, prompt, faults } = take;
    const said = `${faults.length ? "" : "The last: "}“${prompt.text ?? prompt.kind}”${clip ? "" : " was not saved"}. ${faults.join(" ")}`;
    const redo = button("Redo", async () => (await start([prompt]), discard(take)));
    const heard = clip ? [button("Play", () => play(address(`clips/${clip}/audio`)))] : [];
    return make(
      "li",
      { className: "row" },
      make("span", { className: faults.length ? "wide bad" : "wide" }, said),
      ...heard,
      redo,
    );
  });
  byId("summary-takes").replaceChildren(...rows);
  byId("summary").hidden = false;
  byId("summary").focus();
}

/** @type {(prompt: Prompt) => boolean} */
const isPhrase = ({ text }) =>
  !text || [...new Intl.Segmenter([], { granularity: "word" }).segment(text)].length > 1;

/** Show the next prompt, and gather sound until a pause follows it. The server finds the speech. */
function ask() {
  if (!microphone) return;
  const [own, prompt, blocks] = [microphone, prompts[0], /** @type {Float32Array[]} */ ([])];
  if (!prompt) return close();
  const isNoise = prompt.kind === "room noise";
  const wait = isPhrase(prompt) ? PAUSE_AFTER_A_PHRASE : PAUSE_AFTER_A_WORD;
  byId("instruction").textContent =
    `${isPaused ? "Paused" : "Listening"}, with ${prompts.length} to go`;
  byId("prompt").textContent = prompt.text ?? (isNoise ? "(keep quiet)" : "(say something else)");
  let [seconds, quietest, loudest, firstLoud, lastLoud] = [0, Infinity, -Infinity, 0, Infinity];
  const end = () => {
    [own.onblock, saveNow] = [() => {}, () => {}];
    saving = save(prompt, asWav(joined(blocks), own.rate)).catch(
      (error) => (complain(error), pause(true)),
    );
  };
  saveNow = () => firstLoud && !isNoise && end();
  own.onblock = (block) => {
    if (isPaused) return;
    const level = decibels(block);
    blocks.push(block);
    seconds += block.length / own.rate;
    // A microphone may open with digital silence.
    if (level > -95) [quietest, loudest] = [Math.min(quietest, level), Math.max(loudest, level)];
    if (level > quietest + 12 && level > loudest - 25)
      [firstLoud, lastLoud] = [firstLoud || seconds, seconds];
    const isOver =
      seconds > lastLoud + wait || (firstLoud && seconds > firstLoud + LONGEST_SECONDS);
    if (isNoise ? seconds > NOISE_SECONDS : isOver) end();
    // Long waiting is no part of the take.
    else if (!isNoise && !firstLoud && seconds > LONGEST_SECONDS) blocks.shift();
  };
}

/** @type {(prompt: Prompt, audio: File) => Promise<void>} */
async function save(prompt, audio) {
  const { clip, faults } = await upload("takes", { audio, ...sitting, ...prompt });
  tell(
    [clip ? `Saved “${prompt.text ?? prompt.kind}”.` : "Not saved.", ...faults].join(" "),
    !faults.length,
  );
  failures = clip ? 0 : failures + 1;
  takes = takes.filter((take) => take.clip || take.prompt !== prompt);
  // A click may end a word's take before anybody speaks, which is no news.
  if (clip || prompt.kind === "room noise") takes.push({ prompt, clip, faults });
  if (clip) control("redo").disabled = false;
  if (clip && prompts[0] === prompt) prompts.shift();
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
