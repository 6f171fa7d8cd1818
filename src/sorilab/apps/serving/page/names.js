// The words, speakers and labels that are known: offering them, and noticing a near twin.

import { get } from "./api.js";
import { ask } from "./dialog.js";
import { byId, make } from "./dom.js";

/** @typedef {"text" | "speaker" | "label"} Field */
/** @typedef {Partial<Record<Field, string>>} Labels */

/** @type {Record<Field, string>} */
export const TITLES = { text: "Word", speaker: "Speaker", label: "Label" };
export const FIELDS = /** @type {Field[]} */ (Object.keys(TITLES));
const FEWEST_LETTERS_OF_A_TYPO = 4;

/** @type {Record<Field, string[]>} */
const known = { text: [], speaker: [], label: [] };

/** @type {(field: Field, names: string[]) => void} */
export function offer(field, names) {
  known[field] = [...new Set(names)];
  byId(`${field}-names`).replaceChildren(...known[field].map((name) => new Option(name)));
}

/** @type {(field: Field, names: string[]) => void} */
export const offerToo = (field, names) => offer(field, [...names, ...known[field]]);

/** What the corpus holds. Every box then offers its names. */
export async function readCorpus() {
  const corpus = await get("corpus");
  const labels = Object.keys(corpus.labels);
  const undecided = corpus.labels_are_undecided ? labels : [];
  offer("text", [...Object.keys({ ...corpus.words, ...corpus.none }), ...undecided]);
  offer("speaker", Object.keys(corpus.speakers));
  offer("label", labels);
  return corpus;
}

/** @type {(text: string) => string[]} */
const listed = (text) => [
  ...new Set(
    text
      .split(/[,،，、]/)
      .map(tidy)
      .filter(Boolean),
  ),
];

/** @type {(text: string) => string} */
const tidy = (text) => text.normalize("NFC").trim().replace(/\s+/g, " ");

/** @type {(name: string) => string} */
const folded = (name) =>
  name
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\u0300-\u036f\p{P}\s]/gu, "")
    .normalize("NFC");

/**
 * Whether they differ only in case, accents or punctuation, or by one slip in typing.
 * @type {(one: string, other: string) => boolean}
 */
function areTwins(one, other) {
  const [a, b] = [folded(one), folded(other)];
  let [start, end] = [0, 0];
  while (start < a.length && a[start] === b[start]) start++;
  while (start + end < Math.min(a.length, b.length) && a.at(-1 - end) === b.at(-1 - end)) end++;
  const [left, right] = [a, b].map((name) => name.slice(start, name.length - end));
  const isSwap = left.length === 2 && right === left[1] + left[0];
  const isSlip = isSwap || Math.max(left.length, right.length) === 1;
  const isLong = Math.max(a.length, b.length) >= FEWEST_LETTERS_OF_A_TYPO;
  // Numbered names differ on purpose.
  return a === b || (isSlip && isLong && !/\d/.test(left + right));
}

/**
 * The name to use, or null if the user thinks again. `former` is a name that it replaces.
 * @type {(field: Field, typed: string, former?: string) => Promise<string | null>}
 */
export async function confirmed(field, typed, former) {
  const name = tidy(typed);
  if (!name || known[field].includes(name)) return name;
  const twin = known[field].find((other) => other !== former && areTwins(name, other));
  if (!twin) return name;
  const [use, keep] = [`Use “${twin}”`, `Keep “${name}” apart`];
  const choice = await ask(`“${name}” is much like “${twin}”. Are they the same?`, [use, keep]);
  if (choice === keep) offerToo(field, [name]);
  return choice && (choice === use ? twin : name);
}

/**
 * Those that are filled in, each `confirmed`; or null.
 * @type {(typed: Labels) => Promise<Labels | null>}
 */
export async function allConfirmed(typed) {
  const labels = /** @type {Labels} */ ({});
  for (const field of FIELDS) {
    const name = await confirmed(field, typed[field] ?? "");
    if (name === null) return null;
    if (name) labels[field] = name;
  }
  return labels;
}

/**
 * The words that were typed with commas between them; null if the user backs out.
 * @type {(text: string) => Promise<string[] | null>}
 */
export async function confirmedWords(text) {
  const words = new Set();
  for (const typed of listed(text)) words.add(await confirmed("text", typed));
  if (!words.size) throw new Error("Type some words first.");
  return words.has(null) ? null : [...words];
}

/**
 * Show a box for each of the `current` labels. Gives what is in them, or null.
 * @type {(question: string, current: Labels, choice?: string) => Promise<Labels | null>}
 */
export async function askFor(question, current, choice = "Save") {
  const fields = FIELDS.filter((field) => field in current);
  const boxes = fields.map((field) => {
    const box = make("input", { value: current[field], maxLength: 200, autocomplete: "off" });
    box.setAttribute("list", `${field}-names`);
    return box;
  });
  const labelled = fields.map((field, place) => make("label", {}, TITLES[field], boxes[place]));
  if (!(await ask(question, [choice], ...labelled))) return null;
  return Object.fromEntries(fields.map((field, place) => [field, tidy(boxes[place].value)]));
}

/**
 * Those of the `typed` labels that are not the `current` ones, each `confirmed`; or null.
 * @type {(typed: Labels, current: Labels) => Promise<Labels | null>}
 */
export async function changed(typed, current) {
  const fields = FIELDS.filter((field) => field in typed && typed[field] !== current[field]);
  const blank = fields.find((field) => !typed[field]?.trim());
  if (blank) throw new Error(`The ${TITLES[blank].toLowerCase()} is empty; type one.`);
  const labels = await allConfirmed(
    Object.fromEntries(fields.map((field) => [field, typed[field]])),
  );
  for (const field of fields) if (labels && labels[field] === current[field]) delete labels[field];
  return labels;
}
