// Asking a question before something is done.

import { make } from "./dom.js";

/**
 * Gives the choice that was made, or null. Enter takes the first choice only if there are `fields`.
 * @type {(question: string, choices: string[], ...fields: Node[]) => Promise<string | null>}
 */
export function ask(question, choices, ...fields) {
  const buttons = choices.map((choice, place) =>
    make("button", { value: choice, className: place ? "" : "primary" }, choice),
  );
  const cancel = make("button", { type: "button", autofocus: !fields.length }, "Cancel");
  const row = make("div", { className: "row" }, ...buttons, cancel);
  const form = make("form", {}, make("h2", {}, question), ...fields, row);
  const dialog = make("dialog", { className: "card", ariaLabel: question }, form);
  document.body.append(dialog);
  dialog.showModal();
  form.querySelector("input")?.select();
  return new Promise((answer) => {
    /** @type {(choice: string | null) => void} */
    const end = (choice) => (dialog.close(), dialog.remove(), answer(choice));
    cancel.onclick = dialog.onclose = () => end(null);
    form.onsubmit = (event) => {
      event.preventDefault();
      end(event.submitter?.getAttribute("value") ?? choices[0]);
    };
  });
}
