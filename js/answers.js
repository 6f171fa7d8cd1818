// Answer or listen to raw float32 files in Node, for the tests: a line of JSON for each.
//
//     node answers.js MODEL.onnx answer|recognize|listen|flush RATE FILE...
//
// `flush` feeds all the files to one stream, and flushes it after each.

import { readFileSync } from "node:fs";
import { load } from "./sorilab.js";

const [file, job, rate, ...paths] = process.argv.slice(2);

try {
  const model = await load(readFileSync(file));
  const stream = job === "flush" ? model.stream(Number(rate)) : null;
  for (const path of paths) {
    const samples = new Float32Array(Uint8Array.from(readFileSync(path)).buffer);
    if (stream) {
      console.log(
        JSON.stringify((await Promise.all([stream.feed(samples), stream.flush()])).flat()),
      );
      continue;
    }
    const name = job === "answer" ? job : "recognize";
    const found = job === "listen" ? listen(model, samples) : model[name](samples, Number(rate));
    console.log(JSON.stringify(await found.catch((error) => ({ error: error.message }))));
  }
} catch (error) {
  console.log(JSON.stringify({ error: /** @type {Error} */ (error).message }));
}

/** @type {(model: import("./sorilab.js").Model, samples: Float32Array) => Promise<unknown>} */
async function listen(model, samples) {
  const listener = model.stream(Number(rate));
  const finds = [];
  for (let start = 0; start < samples.length; start += 1234) {
    finds.push(listener.feed(samples.subarray(start, start + 1234)));
  }
  return (await Promise.all([...finds, listener.finish()])).flat();
}
