// What the chosen runs show: a comparison, or one's confusions.

import { address, get } from "./api.js";
import { byId, handler, make, showCommand } from "./dom.js";

const MOST_CLASSES = 40;

/** @type {(...parts: Node[]) => void} */
function show(...parts) {
  byId("result").replaceChildren(...parts);
  byId("result").hidden = false;
  byId("result").focus();
}

/** @type {(text: string) => HTMLElement} */
const note = (text) => make("p", { className: "note" }, text);

/** @type {(ids: string[]) => Promise<void>} */
export async function showComparison(ids) {
  show(note("Comparing…"));
  const { command, verdicts, notes } = await get("comparison", { run: ids }).finally(
    () => (byId("result").hidden = true),
  );
  const parts = verdicts.flatMap((/** @type {any} */ { title, sentences, p, html }) => {
    const tests = Object.entries(p).filter(([, value]) => value !== null);
    const told = tests.map(([name, value]) => `${name}: p = ${value.toPrecision(2)}`).join("; ");
    // The server has escaped all text in it. Its headings sort only in a report.
    const plots = make("div", { innerHTML: html });
    plots.querySelectorAll("th button").forEach((each) => each.replaceWith(...each.childNodes));
    const paired = told ? [note(`Paired tests against the best. ${told}.`)] : [];
    return [make("h2", {}, title), make("p", {}, sentences.join(" ")), ...paired, plots];
  });
  show(...parts, ...notes.map(note));
  showCommand(command);
}

/** @type {(run: any) => Promise<void>} */
export async function showConfusions(run) {
  /** @type {{classes: string[], cells: any[]}} */
  const { classes, cells } = await get(`runs/${run.id}/confusions`);
  const wrong = cells.filter((x) => x.said !== x.heard).sort((x, y) => y.count - x.count);
  const worst = [...new Set([...wrong.flatMap((x) => [x.said, x.heard]), ...classes])];
  const shown = classes.filter((name) => worst.indexOf(name) < MOST_CLASSES);
  const players = make("div", { ariaLive: "polite" });
  const heading = (/** @type {string} */ name) => make("th", {}, name || "(nothing)");
  const rows = shown.map((said) => {
    const own = shown.map((heard) => {
      const cell = cells.find((each) => each.said === said && each.heard === heard);
      if (!cell) return make("td", { className: "quiet" }, "·");
      const properties = {
        className: said === heard ? "right" : "wrong",
        style: `--share: ${said === heard ? 0 : (100 * cell.count) / wrong[0].count}%`,
        ariaLabel: `${cell.count} of ${said} heard as ${heard}`,
        onclick: handler(() => playCell(run, cell, players)),
      };
      return make("td", {}, make("button", properties, String(cell.count)));
    });
    return make("tr", {}, heading(said), ...own);
  });
  const part =
    shown.length < classes.length
      ? ` These are the ${shown.length} most confused of ${classes.length}.`
      : "";
  show(
    make("h2", {}, `Where ${run.model} errs`),
    note(`A row is what was said, and a column what was heard. A cell plays its clips.${part}`),
    make(
      "table",
      { className: "matrix" },
      make("tr", {}, make("td", {}), ...shown.map(heading)),
      ...rows,
    ),
    players,
  );
  showCommand(`sorilab compare ${run.path} --format html`);
}

/** @type {(run: any, cell: any, place: HTMLElement) => void} */
function playCell(run, { said, heard, count, clips }, place) {
  const player = make("audio", { controls: true });
  const caption = note("");
  const play = (/** @type {number} */ number) => {
    caption.textContent = `“${said}” heard as “${heard}”, ${number + 1} of ${count}: ${clips[number]}`;
    player.src = address(`runs/${run.id}/audio`, { clip: clips[number] });
    player.onended = () => number + 1 < clips.length && play(number + 1);
    player.play().catch(() => undefined);
  };
  player.onerror = () => caption.append(" (it is gone, or lies outside this folder)");
  place.replaceChildren(caption, player);
  play(0);
}
