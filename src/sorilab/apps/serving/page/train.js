// Starting `auto`, and the table of runs.

import { get, post } from "./api.js";
import { byId, control, figure, handler, make, showCommand, smallButton } from "./dom.js";
import { follow } from "./job.js";
import { showComparison, showConfusions } from "./results.js";

const COLUMNS = {
  model: "Model",
  value: "Value",
  ci_low: "95 % interval",
  metric: "Metric",
  measured_on: "On",
  path: "Run",
};

/** @type {any[]} */
let runs = [];
/** @type {Set<string>} */
const chosen = new Set();
let order = { key: "written", sign: -1 };

export async function enter() {
  runs = await get("runs");
  if (byId("job").hidden) showCommand("sorilab compare .");
  draw();
}

export function leave() {}

function draw() {
  const { key, sign } = order;
  runs.sort((one, other) => sign * (Number(one[key] > other[key]) - Number(one[key] < other[key])));
  const headings = Object.entries(COLUMNS).map(([own, title], column) => {
    const onclick = () => {
      order = { key: own, sign: own === key ? -sign : 1 };
      draw();
      byId("runs").querySelectorAll("button")[column].focus();
    };
    const ariaSort = own !== key ? null : sign > 0 ? "ascending" : "descending";
    return make(
      "th",
      { ariaSort, className: ["value", "ci_low"].includes(own) ? "figure" : "" },
      make("button", { onclick }, title),
    );
  });
  const head = make("thead", {}, make("tr", {}, make("td", {}), ...headings, make("td", {})));
  byId("runs").replaceChildren(head, make("tbody", {}, ...runs.map(rowOf)));
  byId("runs").hidden = byId("compare").hidden = !runs.length;
  byId("no-runs").hidden = runs.length > 0;
}

/** @type {(run: any) => HTMLElement} */
function rowOf(run) {
  const cell = (/** @type {string} */ text, className = "") => make("td", { className }, text);
  const path = cell(run.path.replace(/^runs\//, ""), "quiet");
  if (run.trouble) {
    const cause = make("td", { colSpan: 5, className: "quiet" }, run.trouble);
    return make("tr", {}, cell(""), cause, path, cell(""));
  }
  const box = make("input", {
    type: "checkbox",
    checked: chosen.has(run.id),
    ariaLabel: `Choose ${run.path}`,
  });
  box.onchange = () => {
    if (!chosen.delete(run.id)) chosen.add(run.id);
    control("compare").disabled = !chosen.size;
  };
  const actions = make("td", {});
  if (["recognition", "identification"].includes(run.task)) {
    actions.append(smallButton("Errors", () => showConfusions(run)));
  }
  if (run.is_usable) actions.append(smallButton("Try", () => (location.hash = `try/${run.id}`)));
  const interval = run.ci_low === null ? "none" : `${figure(run.ci_low)} to ${figure(run.ci_high)}`;
  const figures = [cell(figure(run.value), "figure"), cell(interval, "figure")];
  const cells = [
    cell(run.model),
    ...figures,
    cell(run.metric.replace(" ", "\u00a0")),
    cell(run.measured_on),
    path,
  ];
  return make("tr", {}, make("td", {}, box), ...cells, actions);
}

byId("compare").onclick = handler(() => showComparison([...chosen]));
byId("training").onsubmit = handler(async () => {
  const asked = { task: control("task").value, minutes: control("minutes").valueAsNumber };
  await follow(await post("train", asked));
  await enter();
});
