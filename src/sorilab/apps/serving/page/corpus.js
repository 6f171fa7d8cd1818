// The whole corpus: its words, speakers, labels and sittings, and the clips of each.

import { address, get, post } from "./api.js";
import { ask } from "./dialog.js";
import { button, byId, control, counted, dated, handler, make, play, showCommand } from "./dom.js";
import { FIELDS, TITLES, allConfirmed, askFor, changed, confirmed, readCorpus } from "./names.js";

/** @typedef {import("./names.js").Labels & {session?: string, set_aside?: boolean}} Choice */

const [SHOWN, MOST_NAMES] = [15, 300];

/** @type {Choice} */
let choice = {};
/** @type {any} */
let corpus;
let first = 0;

export async function enter() {
  byId("corpus-done").textContent = "";
  await show();
  await showNewFiles();
}

export function leave() {}

async function show() {
  corpus = await readCorpus();
  let found = await get("clips", { ...choice, first, count: SHOWN });
  if (!found.clips.length) {
    [choice, first] = found.total ? [choice, first - SHOWN] : [{}, 0];
    found = await get("clips", { ...choice, first, count: SHOWN });
  }
  showCommand(corpus.command);
  byId("corpus-summary").textContent = corpus.clips
    ? `${counted(corpus.clips, "clip")}. No audio is ever changed or deleted.`
    : "The corpus is empty so far. Record some words, or copy files into the folder.";
  byId("corpus-undo").hidden = !corpus.to_undo;
  byId("corpus-undo").textContent = `Undo ${corpus.to_undo}`;
  byId("undecided").hidden = !corpus.labels_are_undecided;
  byId("browsing").hidden = !corpus.clips && !corpus.set_aside;
  showGroups();
  showClips(found);
}

/** @type {(session: string) => string} */
function sittingName(session) {
  const time = /^\d{4}-\d\d-\d\dT[\d:]{8}$/.test(session) ? Date.parse(`${session}Z`) : NaN;
  return time ? dated(time / 1000) : session;
}

/** @type {(wanted: Choice) => string} */
function nameOf({ text, speaker, label, session, set_aside: isAside }) {
  if (session) return `${speaker}, ${sittingName(session)}`;
  return text ?? speaker ?? label ?? (isAside ? "Set aside" : "All clips");
}

function showGroups() {
  /** @type {(field: string, counts: object) => [Choice, number][]} */
  const named = (field, counts) =>
    Object.entries(counts).map(([name, clips]) => [{ [field]: name }, clips]);
  /** @type {Record<string, [Choice, number][]>} */
  const groups = {
    Clips: [
      [{}, corpus.clips],
      [{ set_aside: true }, corpus.set_aside],
    ],
    Words: named("text", { ...corpus.words, ...corpus.none }),
    Speakers: named("speaker", corpus.speakers),
    Labels: named("label", corpus.labels),
    Sittings: corpus.sittings.map((/** @type {any} */ { clips, ...sitting }) => [sitting, clips]),
  };
  const lists = Object.entries(groups).flatMap(([title, entries]) => {
    const items = entries
      .filter(([, clips]) => clips)
      .slice(0, MOST_NAMES)
      .map(([own, clips]) => {
        const properties = {
          ariaCurrent: JSON.stringify(own) === JSON.stringify(choice) ? "true" : null,
          onclick: handler(async () => {
            [choice, first] = [own, 0];
            await show();
            byId("chosen").focus();
          }),
        };
        const count = make("span", { className: "quiet" }, String(clips));
        return make("li", {}, make("button", properties, make("span", {}, nameOf(own)), count));
      });
    const list = make("ul", { className: "choices", ariaLabel: title }, ...items);
    return items.length ? [make("h3", {}, title), list] : [];
  });
  byId("groups").replaceChildren(...lists);
}

/** @type {(found: {total: number, clips: any[]}) => void} */
function showClips({ total, clips }) {
  const isNamed = FIELDS.some((field) => choice[field]);
  byId("chosen").textContent = nameOf(choice);
  byId("rename").hidden = !isNamed || Boolean(choice.session);
  byId("all-aside").hidden = !isNamed;
  byId("clips").replaceChildren(...clips.map(rowOf));
  byId("paging").hidden = total <= SHOWN;
  byId("shown").textContent = `${first + 1} to ${first + clips.length} of ${total}`;
  [control("earlier").disabled, control("later").disabled] = [!first, first + SHOWN >= total];
}

/** @type {(row: any) => HTMLElement} */
function rowOf(row) {
  const { clip, text, speaker, label, path, always_train: origin } = row;
  const decide = (/** @type {object} */ decision) =>
    change(`clips/${clip}/decision`, { ...decision, made_in: "corpus" });
  const relabel = async () => {
    const typed = await askFor("Relabel this clip", { text, speaker, label });
    const labels = typed && (await changed(typed, row));
    if (labels && Object.keys(labels).length) await decide({ action: "relabel", ...labels });
  };
  const actions = choice.set_aside
    ? [button("Bring back", () => decide({ action: "keep" }))]
    : [button("Relabel", relabel), button("Set aside", () => decide({ action: "set aside" }))];
  const name = make("strong", {}, [text, speaker, label].filter(Boolean).join(" · "));
  const facts = make("div", { className: "quiet" }, [origin, path].filter(Boolean).join(" · "));
  const heard = button("Play", () => play(address(`clips/${clip}/audio`)));
  return make(
    "li",
    { className: "row" },
    make("div", { className: "wide" }, name, facts),
    heard,
    ...actions,
  );
}

/** @type {(path: string, content: object, next?: Choice) => Promise<void>} */
async function change(path, content, next = choice) {
  const { said } = await post(path, content);
  choice = next;
  await show();
  byId("corpus-done").textContent = `${path === "undo" ? "Undone" : "Done"}: ${said}.`;
  if (document.activeElement === document.body) byId("chosen").focus({ preventScroll: true });
}

byId("rename").onclick = handler(async () => {
  const field = FIELDS.find((key) => choice[key]) ?? "text";
  const name = choice[field] ?? "";
  const typed = await askFor(`Rename “${name}” in all its clips`, { [field]: name }, "Rename");
  const to = typed && (await confirmed(field, typed[field] ?? "", name));
  if (to === null || to === name) return;
  const counts = {
    text: { ...corpus.words, ...corpus.none },
    speaker: corpus.speakers,
    label: corpus.labels,
  };
  const question = `“${to}” is known already. Make the two one ${TITLES[field].toLowerCase()}?`;
  if (Object.hasOwn(counts[field], to) && !(await ask(question, ["Merge"]))) return;
  await change("corpus/rename", { field, name, to }, { [field]: to });
});

byId("all-aside").onclick = handler(async () => {
  if (await ask(`Set aside every clip of “${nameOf(choice)}”?`, ["Set aside"]))
    await change("corpus/set-aside", choice);
});
byId("corpus-undo").onclick = handler(async () => {
  await change("undo", { made_in: "corpus" });
  await showNewFiles();
});
for (const field of ["text", "speaker"]) {
  byId(`labels-are-${field}`).onclick = handler(() => change(`corpus/labels-are/${field}`, {}));
}
for (const [id, step] of Object.entries({ earlier: -SHOWN, later: SHOWN })) {
  const turn = handler(() => ((first = Math.max(first + step, 0)), show()));
  byId(id).onclick = () => turn();
}

async function showNewFiles() {
  /** @type {{folder: string, files: number, examples: string, read: import("./names.js").Labels}[]} */
  const folders = await get("corpus/new-files");
  const rows = folders.map(({ folder, files, examples, read }) => {
    const add = async (/** @type {object} */ labels) => {
      await change("corpus/new-files", { folder, ...labels });
      await showNewFiles();
    };
    const addAs = async () => {
      const typed = await askFor(
        "All these files have",
        { text: "", speaker: "", label: "" },
        "Add",
      );
      const labels = typed && (await allConfirmed(typed));
      if (labels) await add(labels);
    };
    const told = FIELDS.filter((field) => read[field]).map(
      (field) => `${TITLES[field]}: ${read[field]}`,
    );
    const name = make("strong", {}, `${counted(files, "file")} in ${folder || "the folder"}`);
    const facts = make("div", { className: "quiet" }, [examples, ...told].join(" · "));
    const buttons = [
      ...(told.length ? [button("Add", () => add({}))] : []),
      button("Add as…", addAs),
    ];
    return make(
      "li",
      { className: "row" },
      make("div", { className: "wide" }, name, facts),
      ...buttons,
    );
  });
  byId("new-files").replaceChildren(...rows);
  byId("offered").hidden = !rows.length;
}
