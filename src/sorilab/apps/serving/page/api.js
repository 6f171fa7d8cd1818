// Calling the server, with the token from the page's address.

const token = new URLSearchParams(location.search).get("token") ?? "";

/** @typedef {Record<string, string | number | boolean | Blob | (string | Blob)[] | undefined>} Fields */

/** @type {(fields: Fields) => [string, any][]} */
const pairsOf = (fields) =>
  Object.entries(fields).flatMap(([key, values]) =>
    [values ?? []].flat().map((value) => /** @type {[string, any]} */ ([key, value])),
  );

/** @type {(path: string, query?: Fields) => string} */
export const address = (path, query = {}) =>
  `/api/${path}?${new URLSearchParams(pairsOf({ ...query, token }))}`;

/** @type {(path: string, query?: Fields) => Promise<any>} */
export const get = (path, query) => call(address(path, query), {});

/** @type {(path: string, content?: object, query?: Fields) => Promise<any>} */
export const post = (path, content, query) =>
  call(address(path, query), {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(content),
  });

/** @type {(path: string, fields: Fields, query?: Fields) => Promise<any>} */
export function upload(path, fields, query) {
  const body = new FormData();
  for (const [key, value] of pairsOf(fields)) body.append(key, value);
  return call(address(path, query), { method: "POST", body });
}

/** @type {(url: string, options: RequestInit) => Promise<any>} */
async function call(url, options) {
  const response = await fetch(url, options).catch(() => {
    throw new Error("The server does not answer. Is `sorilab serve` still running?");
  });
  const content = await response.json().catch(() => null);
  if (!response.ok) throw new Error(content?.detail ?? `The server failed (${response.status}).`);
  return content;
}
