// The latest audit, training or export, which every view shows.

import { get, post } from "./api.js";
import { byId, control, handler, showCommand } from "./dom.js";

/** @type {Record<string, string>} */
const TITLES = { audit: "The audit", auto: "Training", export: "The export" };
/** @type {Record<string, string>} */
const STATES = {
  running: "is running",
  finished: "is done",
  failed: "failed",
  stopped: "was stopped",
};

byId("job-stop").onclick = handler(() => post("job/stop"));
byId("job-close").onclick = () => (byId("job").hidden = true);

/**
 * Show a job until it ends. Returns whether it finished.
 * @type {(job: any) => Promise<boolean>}
 */
export async function follow(job) {
  showCommand(job.command);
  for (show(job); job.status === "running"; show(job)) {
    await new Promise((wake) => setTimeout(wake, 400));
    job = await get("job");
  }
  // What these find is shown by their views.
  if (job.status === "finished" && job.kind !== "auto") byId("job").hidden = true;
  return job.status === "finished";
}

/** @type {(job: any) => void} */
function show({ kind, status, seconds, allowed_seconds: allowed, notes, results, progress }) {
  const [title, lines, bar] = [byId("job-title"), byId("job-lines"), control("job-progress")];
  const isRunning = status === "running";
  const said = `${TITLES[kind]} ${STATES[status]}`;
  if (title.textContent !== said) title.textContent = said;
  title.className = status === "failed" ? "bad" : "";
  byId("job-time").textContent =
    `${Math.round(seconds)} s` + (isRunning && allowed ? ` of about ${Math.round(allowed)}` : "");
  if (allowed && seconds < allowed) bar.value = String(seconds / allowed);
  else bar.removeAttribute("value");
  bar.hidden = byId("job-stop").hidden = !isRunning;
  byId("job-close").hidden = isRunning;
  byId("job").hidden = false;
  lines.className = status === "finished" ? "results" : "";
  const text = [...notes, ...(status === "finished" ? results : progress)].join("\n");
  if (lines.textContent === text) return;
  lines.textContent = text;
  lines.scrollTop = status === "finished" ? 0 : lines.scrollHeight;
}
