// Showing the view that the address names.

import { get } from "./api.js";
import * as corpus from "./corpus.js";
import { byId, handler } from "./dom.js";
import "./dropping.js";
import { follow } from "./job.js";
import * as record from "./record.js";
import * as review from "./review.js";
import * as train from "./train.js";
import * as trying from "./try.js";

/** @type {Record<string, {enter: (isFolder: boolean, id?: string) => unknown, leave: () => void}>} */
const VIEWS = { record, corpus, review, train, try: trying };

/** @type {(isFolder: boolean) => Promise<void>} */
async function show(isFolder) {
  const [asked, id] = location.hash.slice(1).split("/");
  const shown = !isFolder ? "try" : Object.hasOwn(VIEWS, asked) ? asked : "record";
  for (const [name, view] of Object.entries(VIEWS)) {
    if (name !== shown) view.leave();
    byId(`${name}-view`).hidden = name !== shown;
  }
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#${shown}` ? "page" : null;
    link.toggleAttribute("hidden", !isFolder);
  }
  if (!byId("job-close").hidden && shown !== "train") byId("job").hidden = true;
  await VIEWS[shown].enter(isFolder, id);
}

byId("dismiss").onclick = () => (byId("problem").hidden = true);
// A file that misses its place would replace the page.
for (const kind of ["dragover", "drop"]) addEventListener(kind, (event) => event.preventDefault());

handler(async () => {
  const [{ kind, path }, job] = await Promise.all([get("served"), get("job")]);
  byId("served").textContent = byId("served").title = path;
  const refresh = handler(() => show(kind === "folder"));
  addEventListener("hashchange", refresh);
  await refresh();
  if (job?.status !== "running") return;
  await follow(job);
  if (["#review", "#train"].includes(location.hash) || job.kind === "create") await refresh();
})();
