// Making elements. Text only ever goes in as text.

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * An input, a button, or anything else that has a value.
 * @type {(id: string) => HTMLInputElement}
 */
export const control = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} properties
 * @param {(Node | string)[]} children
 */
export function make(tag, properties, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  element.append(...children);
  return element;
}

/** @type {(error: unknown) => void} */
export function complain(error) {
  byId("problem-text").textContent = error instanceof Error ? error.message : String(error);
  byId("problem").hidden = false;
}

/**
 * A handler that shows whatever goes wrong. It ignores the second half of a double click, which may
 * land on another clip, and any click until the last is served.
 * @type {(work: (event: any) => unknown) => (event?: Event) => Promise<void>}
 */
export function handler(work) {
  let isBusy = false;
  return async (event) => {
    if (event?.type === "submit") event.preventDefault();
    if (isBusy && (event?.type === "click" || event?.type === "submit")) return;
    if (event instanceof MouseEvent && event.detail > 1) return;
    if (event) byId("problem").hidden = true;
    isBusy = true;
    try {
      await work(event);
    } catch (error) {
      complain(error);
    }
    isBusy = false;
  };
}

/** @type {(label: string, work: () => unknown, className?: string) => HTMLButtonElement} */
export const button = (label, work, className = "small") =>
  make("button", { className, type: "button", onclick: handler(work) }, label);

const player = new Audio();

/** @type {(source: string | Blob) => Promise<void>} */
export async function play(source) {
  URL.revokeObjectURL(player.src);
  player.src = source instanceof Blob ? URL.createObjectURL(source) : source;
  await player.play().catch((error) => {
    // Another clip may take its place before it starts.
    if (error.name !== "AbortError") throw new Error("That clip is missing, or cannot be read.");
  });
}

/** @type {(milliseconds: number) => Promise<void>} */
export const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

/** @type {(command: string | null) => void} */
export function showCommand(command) {
  byId("command").textContent = command;
}

/** @type {(value: number | null) => string} */
export const figure = (value) => (value === null ? "" : value.toFixed(2));

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** @type {(seconds: number) => string} */
export const dated = (seconds) =>
  new Date(1000 * seconds).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
