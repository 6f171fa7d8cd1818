// Enrolling, verifying and removing, with what Try has heard.

import { upload } from "./api.js";
import { ask } from "./dialog.js";
import { button, byId, control, handler, make, showCommand } from "./dom.js";
import { FIELD_OF, finds, tickOnly } from "./finds.js";
import { allConfirmed } from "./names.js";

/** @type {any} */
let known;
/** @type {{model?: string}} */
let model = {};
/** @type {(told: any) => unknown} */
let onchange;
let isUndecided = false;

/** Whether a claim waits for more speech, which then joins it. */
export const isGathering = () => isUndecided;

/** @type {(told: any, chosen: {model?: string}, changed: (told: any) => unknown) => void} */
export function showEnrolling(told, chosen, changed) {
  [known, model, onchange, isUndecided] = [told, chosen, changed, false];
  const ofSpeakers = told.kind === "speakers";
  byId("enrolling").hidden = !told.can_enrol && !ofSpeakers;
  byId("enrol").hidden = !told.can_enrol;
  byId("verify").hidden = !ofSpeakers || !told.names.length;
  byId("enrol-title").textContent = !ofSpeakers
    ? "Enrol a word"
    : told.can_enrol
      ? "Enrol or verify"
      : "Verify";
  byId("enrol-advice").textContent = ofSpeakers
    ? "Tick a few seconds of one voice. With none ticked, the last find is verified."
    : "Say it five times, and tick those finds.";
  control("name").setAttribute("list", `${FIELD_OF[told.kind]}-names`);
  const rows = told.enrolled.map((/** @type {string} */ name) => {
    const removal = button("Remove", () => remove(name));
    removal.ariaLabel = `Remove ${name}`;
    return make("li", { className: "row" }, make("span", { className: "wide" }, name), removal);
  });
  byId("enrolled").replaceChildren(...rows);
  tell("");
}

/** @type {(text: string, className?: string) => void} */
function tell(text, className = "") {
  Object.assign(byId("outcome"), { textContent: text, className });
}

/** @type {(told: any, said: string) => Promise<void>} */
async function show(told, said) {
  const judged = onchange(told);
  tell([said, ...told.notes].join("\n"));
  await judged;
}

/** @type {(name: string) => Promise<void>} */
async function remove(name) {
  if (!(await ask(`Remove “${name}” from this model?`, ["Remove"]))) return;
  await show(await upload("remove", { name }, model), `Removed ${name}.`);
}

/** @type {(name: string) => Promise<void>} */
async function verify(name) {
  if (!finds.length) throw new Error("Listen, and say something first.");
  if (!known.names.includes(name)) throw new Error(`“${name}” is not enrolled.`);
  const ticked = finds.filter((find) => find.ticked);
  const claim = ticked.length ? ticked : finds.slice(0, 1);
  const told = await upload("verify", { name, audio: claim.map((find) => find.audio) }, model);
  isUndecided = told.undecided;
  tickOnly(isUndecided ? claim : []);
  const more = `Say a little more, about ${Math.ceil(told.more_seconds)} s, and press Verify again.`;
  if (told.accepted) tell(`Accepted as ${name}.`, "good");
  else if (told.undecided) tell(more);
  else tell(`Not accepted as ${name}. ${told.reason}`, "bad");
  showCommand(told.command);
}

/** @type {(name: string, speaker?: string) => Promise<void>} */
async function enrol(name, speaker) {
  const audio = finds.filter((find) => find.ticked).map((find) => find.audio);
  if (!audio.length) throw new Error("Tick the finds to enrol from.");
  // Only an enrolment that was made here has recordings to add to.
  const choices = [...(known.enrolled.includes(name) ? ["Add to it"] : []), "Replace it"];
  const choice = known.names.includes(name)
    ? await ask(`The model knows “${name}” already.`, choices)
    : "";
  if (choice === null) return;
  const how = { add: choice === "Add to it", replace: choice === "Replace it" };
  const told = await upload("enroll", { name, audio, speaker, ...how }, model);
  tickOnly([]);
  await show(told, `Enrolled ${name}.`);
}

byId("enrolling").onsubmit = handler(async ({ submitter }) => {
  const field = FIELD_OF[known.kind];
  const labels = await allConfirmed({
    speaker: control("corrector").value,
    [field]: control("name").value,
  });
  if (!labels) return;
  const name = (control("name").value = labels[field] ?? "");
  if (!name) throw new Error("The name is empty; type one.");
  if (submitter?.id === "verify" || !known.can_enrol) await verify(name);
  else await enrol(name, labels.speaker);
});
