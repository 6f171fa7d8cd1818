// Going through the audit's findings.

import { address, get, post } from "./api.js";
import { byId, control, counted, dated, handler, make, showCommand } from "./dom.js";
import { follow } from "./job.js";
import { FIELDS, changed, readCorpus } from "./names.js";

const SHOWN = 12;
/** @type {Record<string, string>} */
const DONE = { keep: "kept", relabel: "relabelled", "set aside": "set aside" };
const [player, form] = [/** @type {HTMLAudioElement} */ (byId("player")), byId("relabelling")];

/** @type {any} */
let current = null;
let [place, total, isBusy] = [0, 0, false];

export async function enter() {
  const [corpus, { first_open: first }] = await Promise.all([
    readCorpus(),
    get("findings", { count: 1 }),
  ]);
  byId("audit-labels").hidden = corpus.labels_are_undecided || !Object.keys(corpus.labels).length;
  form.hidden = true;
  await show(first, false);
}

export function leave() {
  player.pause();
}

/** @type {(wanted: number, plays?: boolean) => Promise<void>} */
async function show(wanted, plays = true) {
  const first = wanted - (wanted % SHOWN);
  const { command, ran, notes, decided, findings, ...counts } = await get("findings", {
    first,
    count: SHOWN,
  });
  // The user began to relabel the clip that they saw, while this was on its way.
  if (!form.hidden) return;
  [place, total, current] = [wanted, counts.total, findings[wanted - first]];
  showCommand(command);
  const found = total
    ? `${decided} of ${counted(total, "clip")} decided. They are doubts, not facts.`
    : `It has no doubts${notes.length ? " about what it could check" : ""}.`;
  byId("review-summary").textContent = command
    ? `The audit ran on ${dated(ran)}. ${found}`
    : "The audit listens for wrong labels, copies and faulty clips. It changes nothing.";
  byId("unchecked").replaceChildren(
    ...notes.map((/** @type {string} */ note) => make("li", {}, note)),
  );
  byId("reviewing").hidden = !current;
  if (!current) return;
  const { clip, speaker, finding, suggestion, path, decision } = current;
  const doubt = suggestion ? `${finding}, perhaps ${suggestion}` : finding;
  byId("finding").textContent = `“${nameOf(current)}”: ${doubt}`;
  const facts = [
    `${place + 1} of ${total}`,
    speaker,
    path,
    ...current.all.slice(1),
    DONE[decision],
  ];
  byId("finding-facts").textContent = facts.filter(Boolean).join(" · ");
  if (!(byId("spectrogram").hidden = player.hidden = finding === "unreadable")) {
    control("spectrogram").src = address(`clips/${clip}/spectrogram`);
    player.src = address(`clips/${clip}/audio`);
    if (plays) play();
  }
  const hadFocus = byId("queue").contains(document.activeElement);
  byId("queue").replaceChildren(
    ...findings.map((/** @type {any} */ other, /** @type {number} */ row) => {
      const state = make(
        "span",
        { className: other.decision ? "good" : "quiet" },
        DONE[other.decision] ?? other.finding,
      );
      const properties = {
        onclick: alone(() => show(first + row)),
        ariaCurrent: other === current ? "true" : null,
      };
      return make("li", {}, make("button", properties, make("span", {}, nameOf(other)), state));
    }),
  );
  if (hadFocus) byId("queue").querySelectorAll("button")[place - first].focus();
}

/** @type {(row: any) => string} */
const nameOf = ({ finding, text, speaker, label }) =>
  (finding === "wrong label" && label) || text || label || speaker;

function play() {
  if (player.hidden) return;
  player.currentTime = 0;
  // The next clip may replace it before it starts.
  player.play().catch(() => undefined);
}

/**
 * While a reply is awaited, keys and clicks are dropped: they would act on a clip not yet seen.
 * @type {(work: () => unknown) => (event?: Event) => void}
 */
const alone = (work) =>
  handler(async (event) => {
    event?.preventDefault();
    if (isBusy) return;
    form.hidden = true;
    byId("reviewing").ariaBusy = String((isBusy = true));
    try {
      await work();
    } finally {
      byId("reviewing").ariaBusy = String((isBusy = false));
    }
  });

/** @type {(step: number) => Promise<void>} */
const move = (step) => show(Math.max(Math.min(place + step, total - 1), 0));

/** @type {(action: string) => Promise<void>} */
async function decide(action) {
  if (!current) return;
  await post(`clips/${current.clip}/decision`, { action });
  await move(1);
}

async function undo() {
  const { clips, said } = await post("undo", { made_in: "review" });
  await show((await get("findings", { count: 1, clip: clips[0] })).place ?? place);
  byId("review-summary").append(` Undone: ${said}.`);
}

/** The field that the finding doubts. */
function doubted() {
  const field = /speaker|voice/.test(current.finding) ? "speaker" : "text";
  return current.finding === "wrong label" || (current.label && !current[field]) ? "label" : field;
}

/**
 * At once, whatever is awaited, so that the letters that follow are not taken for commands.
 * @type {(event?: Event) => void}
 */
function startRelabelling(event) {
  event?.preventDefault();
  if (!current) return;
  for (const field of FIELDS) control(`new-${field}`).value = current[field];
  const box = control(`new-${doubted()}`);
  if (current.suggestion && !current.finding.includes("duplicate")) box.value = current.suggestion;
  byId("new-label").parentElement?.toggleAttribute("hidden", !current.label);
  form.hidden = false;
  box.focus();
  box.select();
}

/** @type {Record<string, (event?: Event) => void>} */
const KEYS = {
  k: (byId("keep").onclick = alone(() => decide("keep"))),
  s: (byId("aside").onclick = alone(() => decide("set aside"))),
  r: (byId("relabel").onclick = startRelabelling),
  u: (byId("undo").onclick = alone(undo)),
  p: play,
  arrowdown: alone(() => move(1)),
  arrowup: alone(() => move(-1)),
};

form.onsubmit = handler(async () => {
  const typed = Object.fromEntries(FIELDS.map((field) => [field, control(`new-${field}`).value]));
  const labels = await changed(typed, current);
  if (!labels) return;
  const action = Object.keys(labels).length ? "relabel" : "keep";
  await post(`clips/${current.clip}/decision`, { action, ...labels });
  form.hidden = true;
  byId("finding").focus();
  await alone(() => move(1))();
  await readCorpus();
});

for (const [id, labels] of Object.entries({ audit: false, "audit-labels": true })) {
  byId(id).onclick = handler(
    async () => (await follow(await post("audit", { labels }))) && enter(),
  );
}

document.addEventListener("keydown", (event) => {
  if (byId("review-view").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
  if (document.querySelector("dialog") || (event.repeat && !event.key.startsWith("Arrow"))) return;
  if (event.key === "Escape" && !form.hidden) {
    form.hidden = true;
    byId("relabel").focus();
  } else if (!(event.target instanceof HTMLInputElement)) {
    // By the key's place, if it is of another script.
    (
      KEYS[event.key.toLowerCase()] ??
      KEYS[/^[ -~]$/.test(event.key) ? "" : event.code.slice(3).toLowerCase()]
    )?.(event);
  }
});
