// Going through the audit's findings.

import { address, get, post } from "./api.js";
import { byId, control, counted, handler, make, showCommand } from "./dom.js";
import { follow } from "./job.js";

const SHOWN = 12;
/** @type {Record<string, string>} */
const DONE = { keep: "kept", relabel: "relabelled", "set aside": "set aside" };
const player = /** @type {HTMLAudioElement} */ (byId("player"));

/** @type {any} */
let current = null;
let [place, total, queue] = [0, 0, Promise.resolve()];

export async function enter() {
  await show((await get("findings", { count: 1 })).first_open, false);
}

export function leave() {
  player.pause();
}

/** @type {(wanted: number, plays?: boolean) => Promise<void>} */
async function show(wanted, plays = true) {
  const first = wanted - (wanted % SHOWN);
  const { command, decided, findings, ...counts } = await get("findings", { first, count: SHOWN });
  [place, total, current] = [wanted, counts.total, findings[wanted - first]];
  showCommand(command);
  byId("review-summary").textContent = !command
    ? "The audit listens for wrong labels, copies and faulty clips. It changes nothing."
    : total
      ? `${decided} of ${counted(total, "clip")} decided. They are doubts, not facts.`
      : "The audit has no doubts.";
  byId("reviewing").hidden = !current;
  byId("relabelling").hidden = true;
  if (!current) return;
  const { clip, text, speaker, finding, suggestion, path, decision } = current;
  const doubt = suggestion ? `${finding}, perhaps ${suggestion}` : finding;
  byId("finding").textContent = `“${text || speaker}”: ${doubt}`;
  const facts = [
    `${place + 1} of ${total}`,
    speaker,
    path,
    ...current.all.slice(1),
    DONE[decision],
  ];
  byId("finding-facts").textContent = facts.filter(Boolean).join(" · ");
  control("spectrogram").src = address(`clips/${clip}/spectrogram`);
  player.src = address(`clips/${clip}/audio`);
  if (plays) play();
  const hadFocus = byId("queue").contains(document.activeElement);
  byId("queue").replaceChildren(
    ...findings.map((/** @type {any} */ each, /** @type {number} */ row) => {
      const state = make(
        "span",
        { className: each.decision ? "good" : "quiet" },
        DONE[each.decision] ?? each.finding,
      );
      const properties = {
        onclick: inTurn(() => show(first + row)),
        ariaCurrent: each === current ? "true" : null,
      };
      return make(
        "li",
        {},
        make("button", properties, make("span", {}, each.text || each.speaker), state),
      );
    }),
  );
  if (hadFocus) byId("queue").querySelectorAll("button")[place - first].focus();
}

function play() {
  player.currentTime = 0;
  // The next clip may replace it before it starts.
  player.play().catch(() => undefined);
}

/**
 * A quick second key must act on the next finding, and not on this one again.
 * @type {(work: () => unknown) => (event?: Event) => void}
 */
const inTurn = (work) => (event) => {
  event?.preventDefault();
  queue = queue.then(() => handler(work)(event));
};

/** @type {(step: number) => Promise<void>} */
const move = (step) => show(Math.max(Math.min(place + step, total - 1), 0));

/** @type {(decision: object) => Promise<void>} */
async function decide(decision) {
  if (!current) return;
  await post(`clips/${current.clip}/decision`, decision);
  await move(1);
}

async function undo() {
  const undone = await post("undo");
  await show(undone.place ?? place);
  byId("review-summary").append(` ${undone.path} is no longer ${DONE[undone.action]}.`);
}

function startRelabelling() {
  if (!current) return;
  const doubted = /speaker|voice/.test(current.finding) ? "speaker" : "text";
  for (const key of ["text", "speaker"]) control(`new-${key}`).value = current[key];
  const field = control(`new-${doubted}`);
  if (current.suggestion && !current.finding.includes("duplicate"))
    field.value = current.suggestion;
  byId("relabelling").hidden = false;
  field.focus();
  field.select();
}

/** @type {Record<string, (event?: Event) => void>} */
const KEYS = {
  k: (byId("keep").onclick = inTurn(() => decide({ action: "keep" }))),
  s: (byId("aside").onclick = inTurn(() => decide({ action: "set aside" }))),
  r: (byId("relabel").onclick = inTurn(startRelabelling)),
  u: (byId("undo").onclick = inTurn(undo)),
  p: inTurn(play),
  arrowdown: inTurn(() => move(1)),
  arrowup: inTurn(() => move(-1)),
};

byId("relabelling").onsubmit = inTurn(() => {
  // A second Enter must not relabel the next clip.
  if (byId("relabelling").hidden) return;
  const changed = ["text", "speaker"].filter((key) => control(`new-${key}`).value !== current[key]);
  const labels = Object.fromEntries(changed.map((key) => [key, control(`new-${key}`).value]));
  byId("relabel").focus();
  return decide({ action: changed.length ? "relabel" : "keep", ...labels });
});

byId("audit").onclick = handler(async () => (await follow(await post("audit"))) && enter());

document.addEventListener("keydown", (event) => {
  if (byId("review-view").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.repeat && !event.key.startsWith("Arrow")) return;
  if (event.key === "Escape" && !byId("relabelling").hidden) {
    byId("relabelling").hidden = true;
    byId("relabel").focus();
  } else if (!(event.target instanceof HTMLInputElement)) {
    // By the key's place, if it is of another script.
    (
      KEYS[event.key.toLowerCase()] ??
      KEYS[/^[ -~]$/.test(event.key) ? "" : event.code.slice(3).toLowerCase()]
    )?.(event);
  }
});
