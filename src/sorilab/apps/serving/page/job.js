// The latest command, which every view shows while it runs.

import { get, post } from "./api.js";
import { byId, control, handler, showCommand, sleep } from "./dom.js";

/** @type {Record<string, string>} */
const TITLES = {
  audit: "The audit",
  auto: "Training",
  export: "The export",
  create: "Making the model",
};
/** @type {Record<string, string>} */
const STATES = {
  running: "is running",
  finished: "is done",
  failed: "failed",
  stopped: "was stopped",
  lost: "was stopped with the server",
};
const MOST_SILENCES = 5;

byId("job-stop").onclick = handler(() => post("job/stop"));
byId("job-close").onclick = () => (byId("job").hidden = true);

/**
 * Show a job until it ends. Returns whether it finished.
 * @type {(job: any) => Promise<boolean>}
 */
export async function follow(job) {
  showCommand(job.command);
  let silences = 0;
  for (show(job); job.status === "running"; show(job)) {
    await sleep(400);
    const now = await get("job").catch(() => null);
    silences = now ? 0 : silences + 1;
    const cure =
      "Start `sorilab serve` again, and open its new address. A training can go on there.";
    job = now ?? (silences < MOST_SILENCES ? job : { ...job, status: "lost", progress: [cure] });
  }
  // What it found is shown by its view.
  if (job.status === "finished" && !job.notes.length) byId("job").hidden = true;
  return job.status === "finished";
}

/** @type {(job: any) => void} */
function show({ kind, status, seconds, allowed_seconds: allowed, notes, progress }) {
  const [title, lines, bar] = [byId("job-title"), byId("job-lines"), control("job-progress")];
  const isRunning = status === "running";
  const said = `${TITLES[kind]} ${STATES[status]}`;
  if (title.textContent !== said) title.textContent = said;
  title.className = ["failed", "lost"].includes(status) ? "bad" : "";
  byId("job-time").textContent =
    `${Math.round(seconds)} s` + (isRunning && allowed ? ` of about ${Math.round(allowed)}` : "");
  if (allowed && seconds < allowed) bar.value = String(seconds / allowed);
  else bar.removeAttribute("value");
  bar.hidden = byId("job-stop").hidden = !isRunning;
  byId("job-close").hidden = isRunning;
  byId("job").hidden = false;
  const text = [...notes, ...(["finished", "stopped"].includes(status) ? [] : progress)].join("\n");
  if (lines.textContent === text) return;
  lines.textContent = text;
  lines.scrollTop = lines.scrollHeight;
}
