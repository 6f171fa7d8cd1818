// What Try has heard: its list, the corrections, and keeping both while this tab is open.

import { post, upload } from "./api.js";
import { button, byId, control, make, play } from "./dom.js";
import { newSession } from "./microphone.js";
import { allConfirmed, askFor } from "./names.js";

/**
 * @typedef {{word: string, confidence: number | null, probability?: number | null}} Answer
 * @typedef {Answer & {audio: File, model: string, ticked?: boolean, correction?: Correction}} Find
 * @typedef {{decision: string | null, said: string}} Correction
 */

const [MOST_FINDS, MOST_BUTTONS] = [20, 14];
/** @type {Record<string, import("./names.js").Field>} */
export const FIELD_OF = { words: "text", phrases: "text", labels: "label", speakers: "speaker" };
const session = newSession();

/** The newest first. @type {Find[]} */
export let finds = [];
/** @type {{kind: string, names: string[], corrects: boolean, threshold: number}} */
let shown = { kind: "words", names: [], corrects: false, threshold: 0 };
/** @type {WeakMap<Find, HTMLElement>} */
let rows = new WeakMap();
/** @type {WeakMap<File, string>} */
const encoded = new WeakMap();

/** Another folder may be served at this address later. @type {(name: string) => string} */
export const keyOf = (name) => `${name} ${byId("served").textContent}`;

export function restore() {
  if (finds.length) return;
  finds = JSON.parse(sessionStorage.getItem(keyOf("finds")) ?? "[]").map(
    (/** @type {any} */ kept) => {
      const bytes = Uint8Array.from(atob(kept.audio), (letter) => letter.charCodeAt(0));
      const audio = new File([bytes], kept.name);
      encoded.set(audio, kept.audio);
      return { ...kept, audio };
    },
  );
}

/** As many of the newest as the browser has room for. */
function keep() {
  const kept = finds.map((find) => ({
    ...find,
    audio: encoded.get(find.audio),
    name: find.audio.name,
  }));
  for (let count = kept.length; count >= 0; count--) {
    try {
      return sessionStorage.setItem(keyOf("finds"), JSON.stringify(kept.slice(0, count)));
    } catch {
      continue;
    }
  }
}

/** @type {(find: Find) => Promise<void>} */
export async function add(find) {
  const bytes = new Uint8Array(await find.audio.arrayBuffer());
  encoded.set(find.audio, btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join("")));
  finds = [find, ...finds].filter((other, place) => place < MOST_FINDS || other.ticked);
  draw();
}

/** @type {(wanted: Find[]) => void} */
export function tickOnly(wanted) {
  for (const find of finds) find.ticked = wanted.includes(find);
  redraw({});
}

export function clear() {
  finds = [];
  draw();
}

/** @type {(changes: Partial<typeof shown>) => void} */
export function redraw(changes) {
  [shown, rows] = [{ ...shown, ...changes }, new WeakMap()];
  draw();
}

/** @type {(threshold: number) => void} */
export function setThreshold(threshold) {
  shown.threshold = threshold;
  mark();
}

/** Rows that are there stay in place, so that a new find takes no focus away. */
function draw() {
  const [list, wanted] = [byId("finds"), finds.map((find) => rows.get(find) ?? rowOf(find))];
  [...list.children].forEach((row) => wanted.some((other) => other === row) || row.remove());
  wanted.forEach((row, place) => row.isConnected || list.insertBefore(row, list.children[place]));
  byId("clear").hidden = !finds.length;
  mark();
  keep();
}

function mark() {
  const passes = (/** @type {Find} */ find) =>
    find.word && (find.confidence ?? Infinity) > shown.threshold;
  for (const find of finds)
    rows.get(find)?.classList.toggle("rejected", Boolean(find.word && !passes(find)));
  if (finds.length) announce(passes(finds[0]) ? finds[0].word : nobody(), !passes(finds[0]));
}

const nobody = () => (shown.kind === "speakers" ? "Nobody it knows" : "None of these");

/** @type {(text: string, isQuiet: boolean) => void} */
export function announce(text, isQuiet) {
  Object.assign(byId("heard"), { textContent: text, className: isQuiet ? "quiet" : "" });
}

/** @type {(probability: number) => string} */
export const percent = (probability) =>
  probability > 0.99 ? "over 99 %" : `${Math.round(100 * probability)} %`;

/** @type {(find: Find) => HTMLElement} */
function rowOf(find) {
  const box = make("input", { type: "checkbox", checked: find.ticked });
  box.onchange = () => ((find.ticked = box.checked), keep());
  const name = make("span", {}, find.word || nobody().toLowerCase());
  const label = make("label", { className: "wide" }, box, " ", name);
  const chance =
    find.word && typeof find.probability === "number" ? `${percent(find.probability)} likely` : "";
  const top = make(
    "div",
    { className: "row" },
    label,
    chance,
    button("Play", () => play(find.audio)),
  );
  const row = make("li", {}, top, ...(shown.corrects ? [correctionsOf(find)] : []));
  rows.set(find, row);
  return row;
}

/** @type {(find: Find) => HTMLElement} */
function correctionsOf(find) {
  const [row, field] = [make("div", { className: "row quiet" }), FIELD_OF[shown.kind]];
  /** @type {(work: () => Promise<Correction | undefined>) => Promise<void>} */
  const change = async (work) => {
    row.inert = true;
    find.correction = await work().finally(() => (row.inert = false));
    const next = correctionsOf(find);
    row.replaceWith(next);
    next.querySelector("button")?.focus();
    keep();
  };
  if (find.correction) {
    const { decision, said } = find.correction;
    const undo = async () => void (decision && (await post("undo", { decision })));
    const told = make("span", { className: decision ? "good" : "bad", role: "status" }, said);
    row.append(
      told,
      button(decision ? "Undo" : "Back", () => change(undo)),
    );
    return row;
  }
  /** @type {(name: string) => Promise<void>} */
  const correct = async (name) => {
    const [speaker, text] = [
      control("corrector").value,
      field === "speaker" ? control("corrected-word").value : "",
    ];
    const labels = await allConfirmed({ speaker, text, [field]: name });
    if (labels) await change(() => save(find, labels, labels[field] ?? name));
  };
  const other = async () => {
    const typed = await askFor("It was", { [field]: "" });
    if (typed?.[field]) await correct(typed[field]);
  };
  const names = shown.names.length <= MOST_BUTTONS ? shown.names : [];
  row.append("It was", ...names.map((name) => button(name, () => correct(name))));
  if (field === "text") row.append(button("none of these", () => correct("unknown")));
  row.append(button(names.length ? "another…" : "choose…", other));
  return row;
}

/** @type {(find: Find, labels: object, name: string) => Promise<Correction>} */
async function save({ audio }, labels, name) {
  const { decision, faults } = await upload("takes", {
    audio,
    session,
    ...labels,
    cut: false,
    correction: true,
  });
  const said = decision ? `The next training learns it as “${name}”.` : "Not added.";
  return { decision, said: [said, ...faults].join(" ") };
}
