// Starting `auto`, its winners' cards, and the table of runs.

import { address, get, post } from "./api.js";
import {
  button,
  byId,
  control,
  counted,
  dated,
  figure,
  handler,
  make,
  showCommand,
} from "./dom.js";
import { follow } from "./job.js";
import { readCorpus } from "./names.js";
import { showComparison, showConfusions } from "./results.js";

const COLUMNS = {
  title: "Run",
  model: "Model",
  value: "Errors",
  measured_on: "On",
  clips: "Clips",
  megabytes: "Size",
  written: "Date",
};
const FIGURES = ["value", "clips", "megabytes"];

/** @type {any[]} */
let runs = [];
/** @type {Set<string>} */
const chosen = new Set();
let order = { key: "written", sign: -1 };

export async function enter() {
  const [corpus, trainings] = await Promise.all([readCorpus(), get("trainings")]);
  runs = await get("runs");
  byId("by-label").hidden = !Object.keys(corpus.labels).length;
  if (byId("job").hidden) showCommand(runs.length ? "sorilab compare ." : null);
  const ended = trainings.filter((/** @type {any} */ { status }) => status !== "running");
  byId("trainings").replaceChildren(...ended.map(cardOf));
  draw();
}

export function leave() {}

/** @type {(path: string, asked: object) => Promise<void>} */
async function train(path, asked) {
  const following = follow(await post(path, asked));
  await enter();
  await following;
  await enter();
}

/** @type {(training: any) => HTMLElement} */
function cardOf({ name, title, started, status, winner, run, conclusion, minutes, ...more }) {
  const goOn = (/** @type {number} */ given) =>
    train(`trainings/${name}/go-on`, { minutes: given });
  const isDone = status === "finished";
  const heading = make(
    "h2",
    { className: "wide" },
    isDone ? `${title}: ${winner}` : `${title} was stopped`,
  );
  const top = make(
    "div",
    { className: "row" },
    heading,
    make("span", { className: "quiet" }, dated(started)),
  );
  const actions = make("div", { className: "row" });
  if (isDone) {
    const report = {
      href: address(`trainings/${name}/report`),
      target: "_blank",
      className: "button",
    };
    actions.append(
      button("Try it", () => (location.hash = `try/${run}`), "primary"),
      make("a", report, "Open the report"),
    );
  }
  if (more.can_go_on && !isDone) {
    actions.append(button("Go on", () => goOn(control("minutes").valueAsNumber), "primary"));
  } else if (more.can_go_on && more.left_for_time.length) {
    const given = Math.min(Math.max(2 * minutes, control("minutes").valueAsNumber), 1440);
    const label = `Give ${counted(given, "minute")} to the ${counted(more.left_for_time.length, "model")} left out`;
    actions.append(button(label, () => goOn(given), ""));
  }
  /** @type {string[]} */
  const [lead, ...rest] = isDone ? conclusion : ["What it had finished is kept."];
  const sentences = make(
    "ul",
    { className: "sentences" },
    ...rest.map((text) => make("li", {}, text)),
  );
  return make("article", { className: "card" }, top, make("p", {}, lead ?? ""), sentences, actions);
}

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
    const className = FIGURES.includes(own) ? "figure" : "";
    return make("th", { ariaSort, className }, make("button", { onclick }, title));
  });
  const head = make("thead", {}, make("tr", {}, make("td", {}), ...headings, make("td", {})));
  byId("runs").replaceChildren(head, make("tbody", {}, ...runs.map(rowOf)));
  byId("runs").hidden = byId("compare").hidden = byId("runs-note").hidden = !runs.length;
  byId("no-runs").hidden = runs.length > 0;
}

/** @type {(run: any) => HTMLElement} */
function rowOf(run) {
  const cell = (/** @type {string} */ text, className = "") => make("td", { className }, text);
  const names = [make("td", { title: run.path, className: "short" }, run.title), cell(run.model)];
  const actions = make("td", {});
  if (run.measured_on && !["verification", "spotting"].includes(run.task)) {
    actions.append(button("Errors", () => showConfusions(run)));
  }
  if (run.is_usable) actions.append(button("Try", () => (location.hash = `try/${run.id}`)));
  const size = cell(run.megabytes === null ? "" : `${figure(run.megabytes)} MB`, "figure");
  const last = [size, cell(run.written ? dated(run.written) : "", "quiet short"), actions];
  if (run.trouble) {
    const cause = make("td", { colSpan: 3, className: "quiet" }, run.trouble);
    return make("tr", {}, cell(""), ...names, cause, ...last);
  }
  const box = make("input", {
    type: "checkbox",
    checked: chosen.has(run.id),
    ariaLabel: `Choose ${run.model} of ${run.title}, on ${run.measured_on}`,
  });
  box.onchange = () => {
    if (!chosen.delete(run.id)) chosen.add(run.id);
    control("compare").disabled = !chosen.size;
  };
  const interval = run.ci_low === null ? "" : `${figure(run.ci_low)} to ${figure(run.ci_high)}`;
  const error = make("td", { className: "figure", title: run.metric }, `${figure(run.value)} %`);
  error.append(make("div", { className: "quiet" }, interval));
  const facts = [error, cell(run.measured_on), cell(String(run.clips ?? ""), "figure")];
  return make("tr", {}, make("td", {}, box), ...names, ...facts, ...last);
}

byId("compare").onclick = handler(() => showComparison([...chosen]));
byId("training").onsubmit = handler(() =>
  train("train", { task: control("task").value, minutes: control("minutes").valueAsNumber }),
);
