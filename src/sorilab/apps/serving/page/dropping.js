// Taking in files that are dropped or chosen.

import { upload } from "./api.js";
import { byId, control, handler, make } from "./dom.js";
import { newSession } from "./microphone.js";
import { allConfirmed } from "./names.js";
import { showCorpus } from "./record.js";

const [drop, session] = [byId("drop"), newSession()];

/** @type {(files: File[]) => Promise<void>} */
async function addFiles(files) {
  const [text, speaker, label] = ["word", "speaker", "label"].map(
    (id) => control(`dropped-${id}`).value,
  );
  control("files").value = "";
  const labels = await allConfirmed({ text, speaker, label });
  if (!labels) return;
  if (!Object.keys(labels).length) throw new Error("First give their word, speaker or label.");
  const kind = labels.text?.toLowerCase() === "noise" ? "room noise" : "word";
  byId("dropped").replaceChildren();
  for (const audio of files) {
    const { clip, faults } = await upload("takes", {
      audio,
      session,
      ...labels,
      kind,
      cut: false,
    }).catch((error) => ({ clip: null, faults: [error.message] }));
    const said = [`${audio.name}: ${clip ? "saved" : "not saved"}.`, ...faults].join(" ");
    byId("dropped").append(make("li", { className: faults.length ? "bad" : "good" }, said));
  }
  await showCorpus();
}

byId("speaker").onchange = () => (control("dropped-speaker").value = control("speaker").value);
byId("files").onchange = handler((event) => addFiles([...event.target.files]));
drop.ondragover = (/** @type {Event} */ event) => (
  event.preventDefault(),
  drop.classList.add("over")
);
drop.ondragleave = () => drop.classList.remove("over");
drop.ondrop = handler((event) => {
  event.preventDefault();
  drop.classList.remove("over");
  return addFiles([...event.dataTransfer.files]);
});
