/**
 * Recognise and listen with a model of words that `sorilab export` wrote.
 *
 * It follows `sorilab.runtime`, and the tests hold it to that package's answers. Samples are mono,
 * between -1 and 1, at any rate.
 */

import * as ort from "onnxruntime-web";

/**
 * @typedef {object} Answer
 * @property {string} best The likeliest words; empty for "none of these".
 * @property {number} confidence On the model's own scale.
 * @property {number | null} threshold Null if the run held nothing out.
 * @property {boolean} accepted
 * @property {string} reason Why not, where the confidence does not say.
 * @property {number | null} probability How often such an answer is right; null if not known.
 *
 * @typedef {object} Find
 * @property {number} start In seconds from the stream's start.
 * @property {number} end
 * @property {string} word
 * @property {number} confidence
 * @property {number | null} probability
 *
 * @typedef {object} Speech Spans of a recording, in seconds.
 * @property {[number, number]} words
 * @property {[number, number]} room The words and the quiet around them, up to any click.
 * @property {number} seconds The recording's length.
 *
 * @typedef {Omit<Find, "probability">} Heard
 * @typedef {{scale: number, slope: number, offset: number} | undefined} Odds
 * @typedef {Record<string, {data: any, dims: readonly number[]}>} Outputs
 */

const [OLDEST_FORMAT, FORMAT] = [2, 3];
const REJECTED = -1e6;
const NO_VOICE = "No voice was heard.";
const NO_WORD = "It is none of the words.";
const [DETECTOR_RATE, FRAME, SURE_ODDS, LIKELY_ODDS] = [16000, 0.02, 0.5, -1];
const SHARP = { zeros: 24, rolloff: 0.98, beta: 8 };
const PLAIN = { zeros: 10, rolloff: 1, beta: 5 };

/**
 * Open an exported file.
 * @param {string | URL | ArrayBuffer | Uint8Array} file Its address, or its bytes.
 * @returns {Promise<Model>}
 */
export async function load(file) {
  if (typeof file === "string" || file instanceof URL) {
    const response = await fetch(file);
    if (!response.ok) throw new Error(`${file} cannot be fetched (status ${response.status}).`);
    return load(await response.arrayBuffer());
  }
  const { metadata, graphs } = unpack(new Uint8Array(file));
  const contents = JSON.parse(metadata.contents, revive);
  const { enrols } = contents.deployment;
  if (enrols) throw new Error("This file knows speakers, which only Python can decide on.");
  if (contents.decoder.kind === "voting") {
    throw new Error("A fusion of connected words can be decoded only in Python.");
  }
  if (!["classes", "ctc", "states"].includes(contents.decoder.kind)) {
    throw new Error("This file decodes its words in a newer way; upgrade sorilab.js.");
  }
  /** @type {Record<string, ort.InferenceSession>} */
  const sessions = {};
  for (const [name, bytes] of Object.entries(graphs)) {
    sessions[name] = await ort.InferenceSession.create(bytes, { logSeverityLevel: 3 });
  }
  return new Model(sessions, contents, Number(metadata.sample_rate));
}

/** What `load` returns. */
export class Model {
  #sessions;
  #contents;
  #spotter;
  #audioRate;
  #vocabulary;

  /**
   * @param {Record<string, ort.InferenceSession>} sessions
   * @param {any} contents
   * @param {number} rate
   */
  constructor(sessions, contents, rate) {
    this.#sessions = sessions;
    this.#contents = contents;
    this.#spotter = contents.deployment.spotter;
    this.#audioRate = this.#spotter?.rate ?? Math.min(rate, contents.deployment.audio_rate ?? rate);
    /** The sample rate that the model works at. */
    this.rate = rate;
    this.#vocabulary = contents.deployment.later.length ? new Vocabulary(contents) : null;
    /** @type {string[]} */
    this.words = [...(this.#vocabulary?.known.keys() ?? contents.decoder.words)].filter(
      (word) => !isNone(word),
    );
  }

  /**
   * The words that were said. Empty for "none of these" or no voice; with `reject`, if unsure.
   * @param {Float32Array} samples
   * @param {number} rate
   * @param {{reject?: boolean}} [options]
   * @returns {Promise<string>}
   */
  async recognize(samples, rate, { reject = false } = {}) {
    const answer = await this.answer(samples, rate);
    if (reject && answer.threshold === null) {
      throw new Error("This model has no held-out confidences to reject by.");
    }
    if (reject) return answer.accepted ? answer.best : "";
    return answer.reason === NO_VOICE && (await this.#lacksVoice(samples, rate)) ? "" : answer.best;
  }

  /**
   * What `recognize` would say, with its confidence.
   * @param {Float32Array} samples
   * @param {number} rate
   * @returns {Promise<Answer>}
   */
  async answer(samples, rate) {
    check(samples, rate);
    if (isSilent(samples)) throw new Error("The recording is silent; record it again.");
    if (this.#spotter) {
      const { threshold } = this.#spotter;
      if (await this.#lacksVoice(samples, rate)) {
        return this.#decided("", -Infinity, threshold, false);
      }
      const listener = this.stream(rate);
      const finds = [...(await listener.feed(samples)), ...(await listener.finish())];
      const best = finds.map((find) => find.word).join(" ");
      const confidence = best ? Math.min(...finds.map((find) => find.confidence)) : -Infinity;
      return this.#decided(best, confidence, threshold, true);
    }
    const answer = await this.#answer(samples, rate, this.#contents.reject_threshold ?? null);
    if (!answer) throw new Error("The recording is too short for this model.");
    return answer;
  }

  /**
   * Where somebody speaks; null if nobody does.
   * @param {Float32Array} samples
   * @param {number} rate
   * @returns {Promise<Speech | null>}
   */
  async findSpeech(samples, rate) {
    check(samples, rate);
    const first = samples.findIndex((value) => value !== 0);
    const own = samples.subarray(first, samples.findLastIndex((value) => value !== 0) + 1);
    const words = first < 0 ? null : await this.#detect(own, rate);
    if (!words) return null;
    // The detector can let go of a word before its last consonant.
    const [reach, decay] = [Math.round(0.3 * rate), Math.round(0.05 * rate)];
    const offset = Math.max(words[0] - reach, 0);
    const near = resample(own.subarray(offset, words[1] + reach), rate, this.#audioRate);
    const { data } = (await this.#run("endpoints", near)).endpoints;
    const ends = [0, 1].map((x) => offset + Math.round((data[x] * rate) / this.#audioRate));
    const start = Math.min(words[0], ends[0]);
    const stop = Math.min(Math.max(words[1], ends[1]), own.length);
    const sizes = centred(own).map(Math.abs);
    const loud = 0.5 * largest(sizes.subarray(...words));
    const before = sizes.subarray(0, start).findLastIndex((size) => size > loud);
    const after = sizes.subarray(stop).findIndex((size) => size > loud);
    const earliest = before < 0 ? 0 : Math.min(before + decay, start);
    const latest = after < 0 ? own.length : Math.max(stop + after - decay, stop);
    return {
      words: [(first + start) / rate, (first + stop) / rate],
      room: [(first + earliest) / rate, (first + latest) / rate],
      seconds: samples.length / rate,
    };
  }

  /**
   * Start listening. A `threshold` on the confidence replaces the model's own.
   * @param {number} rate
   * @param {{threshold?: number}} [options]
   * @returns {Listener}
   */
  stream(rate, { threshold } = {}) {
    check(new Float32Array(), rate);
    const least = threshold ?? this.#spotter?.threshold ?? this.#contents.listen_threshold;
    if (least === undefined) throw new Error("This model has no threshold; give one.");
    const { labels, connected, surroundings, odds } = this.#contents.deployment;
    if (this.#spotter) {
      return new WindowListener(rate, odds, this.#spotter, least, (window) => this.#spot(window));
    }
    if (surroundings.usual === Infinity) throw new Error("This model's sounds are not speech.");
    const detect = (/** @type {Float32Array} */ samples) => this.#odds(samples, rate);
    if (connected || labels) {
      return new UtteranceListener(rate, odds, detect, (x) => this.#answer(x, rate, least));
    }
    const limits = this.#contents.word_limits ?? {
      pause: this.words.some((word) => word.includes(" ")) ? 0.6 : 0.24,
      longest: (Number.isFinite(surroundings.longest) ? surroundings.longest : 2) + 0.4,
    };
    return new WordListener(rate, odds, limits, detect, async (samples) => {
      const heard = await this.#heard(samples, rate, null);
      return heard && this.#decided(...heard, least, true);
    });
  }

  /** @type {(samples: Float32Array, rate: number, least: number | null) => Promise<Answer | null>} */
  async #answer(samples, rate, threshold) {
    const { surroundings } = this.#contents.deployment;
    const isLong = samples.length / rate > surroundings.usual;
    const speech = isLong ? await this.findSpeech(samples, rate) : null;
    const span = speech && cutFor(speech, surroundings);
    const heard = await this.#heard(samples, rate, span);
    if (!heard) return null;
    // A model of other sounds needs no voice.
    const isSpoken =
      surroundings.usual === Infinity ||
      (isLong && !span ? speech : await this.findSpeech(partOf(samples, rate, span), rate));
    return this.#decided(...heard, threshold, Boolean(isSpoken));
  }

  /**
   * The words in that span of the samples, and the confidence; null if it is too short.
   * @type {(samples: Float32Array, rate: number, span: number[] | null) => Promise<[string, number] | null>}
   */
  async #heard(samples, rate, span) {
    const contents = this.#contents;
    const own = Math.round((this.rate * rate) / (contents.assumed_rate ?? rate));
    const heard = partOf(resample(samples, rate, own), own, span);
    if (heard.length < contents.fewest_samples) return null;
    if (heard.length > contents.most_samples) {
      throw new Error(`This model hears at most ${contents.most_samples / this.rate} s at once.`);
    }
    const outputs = await this.#run("model", heard);
    const [text, lead] = this.#vocabulary?.heard(outputs) ?? decode(contents.decoder, outputs);
    return isNone(text) ? ["", -Math.abs(lead)] : [text, lead];
  }

  /** @type {(best: string, confidence: number, threshold: number | null, isSpoken: boolean) => Answer} */
  #decided(best, confidence, threshold, isSpoken) {
    const reason = !isSpoken ? NO_VOICE : best ? "" : NO_WORD;
    const accepted = !reason && (threshold === null || confidence > threshold);
    const probability = chanceOf(this.#contents.deployment.odds, reason ? -Infinity : confidence);
    return { best, confidence, threshold, accepted, reason, probability };
  }

  /** @type {(samples: Float32Array, rate: number) => Promise<boolean>} */
  async #lacksVoice(samples, rate) {
    if (this.#contents.deployment.surroundings.spoken === false) return false;
    const first = samples.findIndex((value) => value !== 0);
    const own = samples.subarray(first, samples.findLastIndex((value) => value !== 0) + 1);
    return largest((await this.#odds(own, rate)).odds.data) <= LIKELY_ODDS;
  }

  /** @type {(window: Float32Array) => Promise<[string, number]>} */
  async #spot(window) {
    const samples = resample(window, this.#spotter.rate, this.rate);
    if (this.#sessions.gate && (await this.#run("gate", samples)).gate.data[0] <= 0) {
      return [this.words[0], REJECTED];
    }
    const { words } = this.#contents.decoder;
    /** @type {number[]} */
    const scores = Array.from((await this.#run("model", samples)).scores.data);
    const best = argmax(scores.map((score, x) => (isNone(words[x]) ? -Infinity : score)));
    return [words[best], leadOf(scores, best)];
  }

  /** @type {(samples: Float32Array, rate: number) => Promise<[number, number] | null>} */
  async #detect(samples, rate) {
    const { odds, levels } = await this.#odds(samples, rate);
    const stretches = [];
    for (let start = 0, stop = 0; start < odds.data.length; start = ++stop) {
      while (odds.data[stop] > LIKELY_ODDS) stop++;
      if (largest(odds.data.subarray(start, stop)) > SURE_ODDS) {
        stretches.push({ start, stop, peak: largest(levels.data.subarray(start, stop)) });
      }
    }
    // Speech 30 dB below the loudest is somebody else's, in the background.
    const least = largest(stretches.map((each) => each.peak)) / 1000;
    const spoken = stretches.filter((each) => each.peak >= least);
    if (!spoken.length) return null;
    const place = (/** @type {number} */ frame) => Math.round((frame - 0.5) * FRAME * rate);
    const stop = place(spoken[spoken.length - 1].stop);
    return [Math.max(place(spoken[0].start), 0), Math.min(stop, samples.length)];
  }

  /** @type {(samples: Float32Array, rate: number) => Promise<Outputs>} */
  async #odds(samples, rate) {
    const heard = resample(samples, rate, DETECTOR_RATE, PLAIN);
    const { odds, levels } = await this.#run("detector", heard);
    // The graph scales its input to a peak of 1, and a stream's windows must be comparable.
    const gain = largest(centred(heard).map(Math.abs)) ** 2;
    const data = Float64Array.from(levels.data, (level) => level * gain);
    return { odds, levels: { data, dims: levels.dims } };
  }

  /** @type {(graph: string, samples: Float32Array) => Promise<Outputs>} */
  #run(graph, samples) {
    const tensor = new ort.Tensor("float32", samples, [1, samples.length]);
    return this.#sessions[graph].run({ samples: tensor });
  }
}

// Listening

/** What `stream` returns. It keeps only the last few seconds. */
export class Listener {
  #kept = new Float32Array();
  #first = 0;
  #steps = 0;
  /** The samples before the last flush. All other times count from there. */
  #flushed = 0;
  #odds;
  /** @type {Promise<unknown>} */
  #queue = Promise.resolve();

  /**
   * @param {number} rate
   * @param {number} step In seconds.
   * @param {number} tail The silence after a stream's end that settles its last find.
   * @param {Odds} [odds]
   */
  constructor(rate, step, tail, odds) {
    this.#odds = odds;
    this.rate = rate;
    this.step = step;
    this.tail = tail;
    this.isFinished = false;
  }

  /** How much has been heard. */
  get seconds() {
    return this.#flushed / this.rate + this.elapsed;
  }

  /** @protected */
  get elapsed() {
    return (this.#first + this.#kept.length) / this.rate;
  }

  /**
   * Hear the next samples, and return what is newly found. Calls are served in order.
   * @param {Float32Array} samples
   * @returns {Promise<Find[]>}
   */
  feed(samples) {
    const block = samples.slice();
    return this.#inTurn(() => {
      if (this.isFinished) throw new Error("This stream has finished; make another.");
      check(block, this.rate);
      const kept = new Float32Array(this.#kept.length + block.length);
      kept.set(this.#kept);
      kept.set(block, this.#kept.length);
      this.#kept = kept;
      const steps = Math.floor(this.elapsed / this.step) + 1;
      const isAhead = Math.round(steps * this.step * this.rate) > this.#first + kept.length;
      return this.#advance(steps - Number(isAhead));
    });
  }

  /**
   * Answer now, as if a pause had come. It is for sources that send only speech.
   * @returns {Promise<Find[]>}
   */
  flush() {
    return this.#inTurn(async () => {
      if (this.isFinished) return [];
      const finds = await this.#settle();
      this.#flushed += this.#first + this.#kept.length;
      [this.#kept, this.#first, this.#steps, this.isFinished] = [new Float32Array(), 0, 0, false];
      this.restart();
      return finds;
    });
  }

  /**
   * End the stream, and return what its last moments hold.
   * @returns {Promise<Find[]>}
   */
  finish() {
    return this.#inTurn(() => this.#settle());
  }

  /**
   * Forget all that was heard.
   * @protected
   */
  restart() {}

  /**
   * Take the step that ends at `time`. Returns its finds, and the earliest time still needed.
   * @protected
   * @param {number} time
   * @returns {Promise<[Heard[], number]>}
   */
  async hear(time) {
    return [[], time];
  }

  /**
   * Less its mean, and with zeros beyond the stream's ends.
   * @protected
   * @param {number} start
   * @param {number} end
   */
  span(start, end) {
    const stop = Math.round(end * this.rate) - this.#first;
    const span = new Float32Array(Math.round((end - start) * this.rate));
    const own = this.#kept.subarray(Math.max(stop - span.length, 0), Math.max(stop, 0));
    if (own.length) span.set(centred(own), Math.max(span.length - stop, 0));
    return span;
  }

  /** @type {(work: () => Promise<Find[]>) => Promise<Find[]>} */
  #inTurn(work) {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => undefined);
    return done;
  }

  #settle() {
    this.isFinished = true;
    return this.#advance(Math.floor((this.elapsed + this.tail) / this.step) + 1);
  }

  /** @type {(steps: number) => Promise<Find[]>} */
  async #advance(steps) {
    const finds = [];
    while (this.#steps < steps) {
      const [found, needed] = await this.hear(++this.#steps * this.step);
      const spare = Math.min(Math.round(needed * this.rate) - 2 - this.#first, this.#kept.length);
      if (spare > 0) [this.#kept, this.#first] = [this.#kept.subarray(spare), this.#first + spare];
      finds.push(...found);
    }
    const before = this.#flushed / this.rate;
    return finds.map(({ start, end, word, confidence }) => ({
      start: hundredths(before + start),
      end: hundredths(before + end),
      word,
      confidence,
      probability: chanceOf(this.#odds, confidence),
    }));
  }
}

// In the detector's frames: those judged at each step, and what it hears before and after them.
const [STEP, BEFORE, AFTER] = [20, 50, 12];
const [WORD_STEP, BEFORE_A_WORD, AFTER_A_WORD] = [8, 44, 6];
const [SENTENCE_PAUSE, LONGEST_SENTENCE, MARGIN] = [0.6, 15, 0.2];
const NEAR_SHARE = 10 ** (-15 / 10);
const [WORD_MARGIN, CONSONANT, SENTENCE_GAP] = [0.25, 0.08, 0.6];

/**
 * @typedef {object} WordSpan
 * @property {number[]} times A model hears from the first to the last; the word is between them.
 * @property {boolean} follows Whether it comes straight after the last span.
 */

/** Finds single words by the nearest voice, as `sorilab.runtime.audio.nearest_voice` does. */
class WordFinder {
  /** @type {{time: number, odds: number, level: number}[]} */
  #frames = [];
  #start = 0;
  #peak = 0;
  #before = { end: -Infinity, peak: 0, isRunning: false };

  /** @param {{pause: number, longest: number}} limits */
  constructor(limits) {
    this.limits = limits;
    this.reach = limits.longest + limits.pause + WORD_MARGIN;
  }

  /**
   * The word that this frame shows to have ended, if any.
   * @type {(time: number, odds: number, level: number) => WordSpan | null}
   */
  follow(time, odds, level) {
    const end = this.#frames.at(-1)?.time;
    if (odds > LIKELY_ODDS && level > NEAR_SHARE * this.#peak) {
      if (end === undefined) this.#start = time;
      this.#frames = this.#frames.filter((frame) => frame.time > time - this.reach);
      this.#frames.push({ time, odds, level });
      if (level > this.#peak) this.#riseTo(level);
    } else if (end !== undefined && time - end > this.limits.pause - FRAME / 2) {
      return this.#closed(end);
    }
    return null;
  }

  /** @param {number} peak */
  #riseTo(peak) {
    const loud = this.#frames.filter((frame) => frame.level > NEAR_SHARE * peak);
    const longest = this.limits.pause + FRAME / 2;
    const core = loud.slice(
      loud.findLastIndex((x, n) => !n || x.time - loud[n - 1].time > longest),
    );
    if (core[0] !== this.#frames[0]) this.#start = core[0].time;
    [this.#frames, this.#peak] = [core, peak];
  }

  /** @type {(end: number) => WordSpan | null} */
  #closed(end) {
    const [start, peak, frames, before] = [this.#start, this.#peak, this.#frames, this.#before];
    [this.#frames, this.#peak] = [[], 0];
    if (!frames.some((frame) => frame.odds > SURE_ODDS)) return null;
    const isSameVoice = before.peak > NEAR_SHARE * peak;
    const follows = isSameVoice && start - before.end < SENTENCE_GAP - FRAME / 2;
    const isRunning = end - start > this.limits.longest || (before.isRunning && follows);
    this.#before = { end, peak, isRunning };
    if (isRunning) return null;
    const first = Math.max(start - WORD_MARGIN, isSameVoice ? (before.end + start) / 2 : 0, 0);
    const last = end + Math.min(WORD_MARGIN, this.limits.pause);
    const said = Math.max(start - CONSONANT, first);
    return { times: [first, said, end + CONSONANT, last].map(hundredths), follows };
  }
}

/** For a model of single words. */
class WordListener extends Listener {
  #wasAWord = false;

  /**
   * @param {number} rate
   * @param {Odds} odds
   * @param {{pause: number, longest: number}} limits
   * @param {(samples: Float32Array) => Promise<Outputs>} detect
   * @param {(samples: Float32Array) => Promise<Answer | null>} answerTo
   */
  constructor(rate, odds, limits, detect, answerTo) {
    super(rate, WORD_STEP * FRAME, limits.pause + (WORD_STEP + AFTER_A_WORD) * FRAME, odds);
    this.finder = new WordFinder(limits);
    this.detect = detect;
    this.answerTo = answerTo;
  }

  restart() {
    this.finder = new WordFinder(this.finder.limits);
  }

  /** @type {(time: number) => Promise<[Heard[], number]>} */
  async hear(time) {
    const first = time - (WORD_STEP + AFTER_A_WORD) * FRAME;
    const heard = this.span(first - BEFORE_A_WORD * FRAME, time);
    const found = isSilent(heard) ? null : await this.detect(heard);
    const finds = [];
    for (let frame = 0; frame < WORD_STEP; frame++) {
      const [now, place] = [hundredths(first + frame * FRAME), BEFORE_A_WORD + frame];
      const odds = found && now >= 0 && now <= this.elapsed ? found.odds.data[place] : -Infinity;
      const span = this.finder.follow(now, odds, found?.levels.data[place] ?? 0);
      if (!span || (span.follows && !this.#wasAWord)) continue;
      const [from, start, end, until] = span.times.map((each) => Math.min(each, this.elapsed));
      const samples = this.span(from, until);
      const answer = isSilent(samples) ? null : await this.answerTo(samples);
      this.#wasAWord = Boolean(answer?.accepted);
      if (answer?.accepted) {
        finds.push({ start, end, word: answer.best, confidence: answer.confidence });
      }
    }
    return [finds, time - AFTER_A_WORD * FRAME - Math.max(this.finder.reach, BEFORE * FRAME)];
  }
}

/** For sentences and labels: it finds each utterance between pauses. */
class UtteranceListener extends Listener {
  /** @type {{start: number, end: number, isSure: boolean} | null} */
  #open = null;
  #earliest = 0;

  /**
   * @param {number} rate
   * @param {Odds} odds
   * @param {(samples: Float32Array) => Promise<Outputs>} detect
   * @param {(samples: Float32Array) => Promise<Answer | null>} answerTo
   */
  constructor(rate, odds, detect, answerTo) {
    super(rate, STEP * FRAME, SENTENCE_PAUSE + (STEP + AFTER) * FRAME, odds);
    this.detect = detect;
    this.answerTo = answerTo;
  }

  restart() {
    [this.#open, this.#earliest] = [null, 0];
  }

  /** @type {(time: number) => Promise<[Heard[], number]>} */
  async hear(time) {
    const heard = this.span(time - (BEFORE + STEP + AFTER) * FRAME, time);
    const odds = isSilent(heard) ? [] : (await this.detect(heard)).odds.data;
    const finds = [];
    for (let frame = 0; frame < STEP; frame++) {
      const now = hundredths(time + (frame - STEP - AFTER) * FRAME);
      finds.push(...(await this.#follow(now, odds[BEFORE + frame] ?? -Infinity)));
    }
    const [open, context] = [this.#open, time - (BEFORE + AFTER) * FRAME];
    return [finds, open ? Math.min(context, open.start - MARGIN) : context];
  }

  /** @type {(now: number, odds: number) => Promise<Heard[]>} */
  async #follow(now, odds) {
    if (odds > LIKELY_ODDS && now >= 0 && !(this.isFinished && now > this.elapsed)) {
      const { start = now, isSure = false } = this.#open ?? {};
      this.#open = { start, end: now, isSure: isSure || odds > SURE_ODDS };
    }
    if (!this.#open) return [];
    const { start, end, isSure } = this.#open;
    if (now - end < SENTENCE_PAUSE - 1e-6 && now - start < LONGEST_SENTENCE) return [];
    this.#open = null;
    if (!isSure) return [];
    const from = Math.max(start - MARGIN, this.#earliest);
    this.#earliest = end;
    const samples = this.span(from, Math.min(end + MARGIN, now, this.elapsed));
    const answer = isSilent(samples) ? null : await this.answerTo(samples);
    return answer?.accepted
      ? [{ start, end, word: answer.best, confidence: answer.confidence }]
      : [];
  }
}

/** For a spotter, which scores a window at every hop. */
class WindowListener extends Listener {
  #last = "";

  /**
   * @param {number} rate
   * @param {Odds} odds
   * @param {{window: number, hop: number, rate: number, lengths: Record<string, number>}} spotter
   * @param {number} threshold
   * @param {(window: Float32Array) => Promise<[string, number]>} spot
   */
  constructor(rate, odds, spotter, threshold, spot) {
    super(rate, spotter.hop, spotter.hop, odds);
    this.spotter = spotter;
    this.threshold = threshold;
    this.spot = spot;
    // Noise below a 16-bit recording's last digit, so that no pause is digital silence.
    let seed = 1;
    const even = () => (seed = (seed * 48271) % 2147483647) / 2147483647 - 0.5;
    const length = Math.round(spotter.window * spotter.rate);
    this.floor = Float32Array.from({ length }, () => 2e-5 * (even() + even() + even()));
  }

  restart() {
    this.#last = "";
  }

  /** @type {(time: number) => Promise<[Heard[], number]>} */
  async hear(time) {
    const [word, confidence] = await this.#passing(time);
    const finds = [];
    if (word && word !== this.#last) {
      // It is placed by the fifth of the last hop in which it first passed.
      let fifths = 1;
      while (fifths < 5 && (await this.#passing(time - (this.step * fifths) / 5))[0] === word) {
        fifths++;
      }
      const length = this.spotter.lengths[word];
      const unheard = time - (this.step * (fifths - 0.5)) / 5 + 0.15 * length;
      const end = Math.min(unheard, time, this.isFinished ? this.elapsed : time);
      const start = hundredths(Math.max(end - length, 0));
      finds.push({ start, end: hundredths(end), word, confidence });
    }
    this.#last = word;
    return [finds, time - this.spotter.window];
  }

  /** @type {(time: number) => Promise<[string, number]>} */
  async #passing(time) {
    const span = this.span(time - this.spotter.window, time);
    if (isSilent(span)) return ["", -Infinity];
    const window = resample(span, this.rate, this.spotter.rate).subarray(0, this.floor.length);
    const [phrase, lead] = await this.spot(window.map((value, x) => value + this.floor[x]));
    return [lead > this.threshold ? phrase : "", lead];
  }
}

// Words that were enrolled or removed after training

const [HEAD_START, STRAY, CHANCE_MATCH, LEAST_LENGTH, RIVAL_SHARE] = [0.3, 0.4, 0.7, 0.55, 0.5];

/** Templates tell whether a word is a new one, as in `sorilab.runtime.vocabulary`. */
class Vocabulary {
  /** @type {Map<string, {examples: Float32Array[][], likeness: number, isLater: boolean}>} */
  known = new Map();
  #contents;
  #templates;

  /** @param {any} contents */
  constructor(contents) {
    this.#contents = contents;
    this.#templates = contents.deployment.templates;
    const rows = (/** @type {Float32Array} */ data) => {
      const width = this.#templates.centre.length;
      return rowsOf({ data, dims: [data.length / width, width] });
    };
    const later = new Map(contents.deployment.later.map((/** @type {any} */ x) => [x.name, x]));
    for (const [word, own] of Object.entries(this.#templates.words)) {
      if (later.has(word)) continue;
      const examples = /** @type {Float32Array[]} */ (own).map(rows);
      const pairs = examples.flatMap((x, n) => examples.slice(0, n).map((y) => warped(x, y)));
      const likeness = pairs.length ? mean(pairs) : this.#templates.usual_likeness;
      this.known.set(word, { examples, likeness, isLater: false });
    }
    for (const [word, { state }] of later) {
      if (state?.format > 1) throw new Error("A word of this file is newer; upgrade sorilab.js.");
      if (!state) continue;
      const { examples, likeness } = state;
      this.known.set(word, { examples: examples.map(rows), likeness, isLater: true });
    }
    if (!this.known.size) throw new Error("Every word of this file has been removed.");
  }

  /** @type {(outputs: Outputs) => [string, number]} */
  heard(outputs) {
    const [text, confidence] = this.#byModel(outputs);
    const recorded = [...this.known.values()].filter((each) => each.examples.length);
    if (!recorded.length) return [text, confidence];
    const { centre, deviation, usual_likeness: usual } = this.#templates;
    const frames = rowsOf(outputs[this.#contents.word_frames]).map((frame) => {
      const row = frame.map((value, x) => (value - centre[x]) / deviation[x]);
      const length = Math.sqrt(dot(row, row)) + 1e-9;
      return row.map((value) => value / length);
    });
    const isSure = confidence > (this.#contents.sure_threshold ?? 0);
    const words = [...this.known];
    const scores = words.map(([word, { examples, likeness }]) => {
      const others = examples.length - 1;
      const spread = (1 + others * Math.max(likeness, 0)) / (1 + others * usual);
      const score = examples.length
        ? mean(examples.map((example) => warped(frames, example))) / Math.sqrt(spread)
        : CHANCE_MATCH * mean(recorded.map((each) => each.likeness));
      return score + (isSure && word === text ? HEAD_START * usual : 0);
    });
    const best = argmax(scores);
    const [word, { examples, likeness, isLater }] = words[best];
    if (!isLater) return [text, confidence];
    const rival = scores.length > 1 ? largest(scores.filter((_, x) => x !== best)) : 0;
    const lead = (scores[best] - RIVAL_SHARE * rival) / Math.max(likeness / usual, STRAY);
    const isWhole = frames.length > LEAST_LENGTH * Math.min(...examples.map((x) => x.length));
    const scaled = this.#onTheModelsScale(lead);
    const own = isWhole ? scaled : -Math.abs(scaled);
    return [word, word === text ? Math.max(own, confidence) : own];
  }

  /**
   * The best trained word that is still known. Its confidence is below 0 if another class is better.
   * @type {(outputs: Outputs) => [string, number]}
   */
  #byModel(outputs) {
    const { decoder } = this.#contents;
    const [text, lead] = decode(decoder, outputs);
    if (this.known.has(text)) return [text, lead];
    /** @type {number[]} */
    const scores = Array.from(outputs[decoder.scores].data);
    const allowed = scores.map((x, n) => (this.known.has(decoder.words[n]) ? x : -Infinity));
    const best = argmax(allowed);
    if (allowed[best] === -Infinity) return ["", 0];
    return [decoder.words[best], decoder.lead ? -Math.abs(lead) : scores[best] - largest(scores)];
  }

  /** @type {(lead: number) => number} */
  #onTheModelsScale(lead) {
    const { confidences, odds } = this.#contents.deployment;
    /** @type {number[]} */
    const leads = [...this.#templates.leads].filter((each) => each > 0);
    if (!leads.length) leads.push(this.#templates.usual_likeness / 2);
    if (!confidences) {
      const at = (/** @type {number} */ chance) =>
        odds.scale * Math.sinh((Math.log(chance / (1 - chance)) - odds.offset) / odds.slope);
      return odds ? interpolated(lead, [0, leads[0]], [at(0.02), at(0.98)]) : lead;
    }
    const ranked = [...confidences].sort((a, b) => a - b);
    const places = leads.map((_, x) => ((x + 1) / (leads.length + 1)) * (ranked.length - 1));
    const alike = places.map((place) => interpolated(place, [...ranked.keys()], ranked));
    return interpolated(lead, [leads[0] / 2, ...leads], [0, ...alike]);
  }
}

/**
 * The mean cosine along the best alignment.
 * @type {(heard: Float32Array[], example: Float32Array[]) => number}
 */
function warped(heard, example) {
  let best = [0, ...example.map(() => -Infinity)];
  for (const frame of heard) {
    const next = [-Infinity];
    for (const [x, other] of example.entries()) {
      const cosine = dot(frame, other);
      next.push(cosine + Math.max(best[x] + cosine, best[x + 1], next[x]));
    }
    best = next;
  }
  return best[example.length] / (heard.length + example.length);
}

/** @type {(value: number, places: number[], values: number[]) => number} */
function interpolated(value, places, values) {
  const x = places.findIndex((place) => place > value);
  if (x <= 0) return values[x ? values.length - 1 : 0];
  const share = (value - places[x - 1]) / (places[x] - places[x - 1]);
  return values[x - 1] + share * (values[x] - values[x - 1]);
}

/** @type {(a: Float32Array, b: Float32Array) => number} */
function dot(a, b) {
  let sum = 0;
  for (let x = 0; x < a.length; x++) sum += a[x] * b[x];
  return sum;
}

// Audio

/** @type {Map<string, {up: number, down: number, phases: Float32Array[]}>} */
const filters = new Map();

/**
 * Change the sample rate, by a Kaiser-windowed sinc.
 * @param {Float32Array} samples
 * @param {number} rate
 * @param {number} newRate
 * @param {{zeros: number, rolloff: number, beta: number}} [sinc]
 * @returns {Float32Array}
 */
export function resample(samples, rate, newRate, sinc = SHARP) {
  if (!(rate > 0 && newRate > 0)) throw new Error("Give both sample rates, in hertz.");
  if (rate === newRate) return samples;
  const key = JSON.stringify([rate, newRate, sinc]);
  const { up, down, phases } = filters.get(key) ?? polyphase(newRate / rate, sinc);
  filters.set(key, { up, down, phases });
  return new Float32Array(Math.ceil((samples.length * up) / down)).map((_, place) => {
    const taps = phases[(place * down) % up];
    const first = Math.floor((place * down) / up) - taps.length / 2 + 1;
    let sum = 0;
    for (let x = Math.max(-first, 0); x < Math.min(taps.length, samples.length - first); x++) {
      sum += taps[x] * samples[first + x];
    }
    return sum;
  });
}

/** @type {(ratio: number, sinc: typeof SHARP) => {up: number, down: number, phases: Float32Array[]}} */
function polyphase(ratio, { zeros, rolloff, beta }) {
  const error = (/** @type {number} */ down) => Math.abs(Math.round(ratio * down) / down - ratio);
  const down = 1 + argmax(Array.from({ length: 500 }, (_, x) => -error(x + 1)));
  const up = Math.round(ratio * down);
  const cutoff = rolloff * Math.min(up / down, 1);
  const reach = Math.ceil(zeros / cutoff);
  const phases = Array.from({ length: up }, (_, phase) =>
    new Float32Array(2 * reach).map((_, tap) => {
      const time = cutoff * (tap - reach + 1 - phase / up);
      const window = bessel(beta * Math.sqrt(1 - (time / zeros) ** 2)) / bessel(beta);
      const sinc = time ? Math.sin(Math.PI * time) / (Math.PI * time) : 1;
      return Math.abs(time) < zeros ? cutoff * sinc * window : 0;
    }),
  );
  return { up, down, phases };
}

/** @type {(value: number) => number} */
function bessel(value) {
  let [sum, term] = [1, 1];
  for (let x = 1; x < 30; x++) sum += term *= (value / 2 / x) ** 2;
  return sum;
}

/**
 * What to keep of a recording, so that it is like the training clips; null for all of it.
 * @type {(speech: Speech, surroundings: Record<string, number>) => [number, number] | null}
 */
function cutFor({ words: [start, end], room, seconds }, { usual, most_pause, longest, margin }) {
  const [kept, said] = [Number((room[1] - room[0]).toFixed(6)), end - start];
  if (kept > usual && kept - said > (kept <= longest ? most_pause : 2 * margin + 0.1)) {
    const own = Math.max(margin, (0.3 - said) / 2);
    return [Math.max(start - own, room[0]), Math.min(end + own, room[1])];
  }
  return seconds - kept > 0.02 ? room : null;
}

/** @type {(samples: Float32Array, rate: number) => void} */
function check(samples, rate) {
  if (!(samples instanceof Float32Array) || !samples.every(Number.isFinite)) {
    throw new Error("Samples are a Float32Array of numbers between -1 and 1.");
  }
  if (samples.some((value) => Math.abs(value) > 16)) {
    throw new Error("Samples lie between -1 and 1. If they are 16-bit values, divide by 32768.");
  }
  if (!(rate >= 2000 && rate <= 384000)) throw new Error("Give the sample rate, in hertz.");
}

/** @type {(samples: Float32Array) => Float32Array} */
function centred(samples) {
  const offset = samples.reduce((sum, value) => sum + value, 0) / samples.length;
  return samples.map((value) => value - offset);
}

/** @type {(samples: Float32Array, rate: number, span: number[] | null) => Float32Array} */
function partOf(samples, rate, span) {
  return samples.subarray(...(span ?? []).map((time) => Math.round(time * rate)));
}

// Decoding

/** @type {(decoder: any, outputs: Outputs) => [string, number]} */
function decode(decoder, outputs) {
  if (decoder.kind === "ctc") return decodeCtc(decoder.words, rowsOf(outputs[decoder.chances]));
  if (!decoder.scores) return decodeStates(decoder, rowsOf(outputs[decoder.emitted]));
  /** @type {number[]} */
  const scores = Array.from(outputs[decoder.scores].data);
  const best = argmax(scores.map((score, x) => score + (decoder.word_weights?.[x] ?? 0)));
  const lead = decoder.lead ? outputs[decoder.lead].data[0] : leadOf(scores, argmax(scores));
  return [decoder.kind === "states" && scores[best] === REJECTED ? "" : decoder.words[best], lead];
}

/**
 * The best label of each step; and the log posterior of those words, for each of them.
 * @type {(words: string[], steps: Float32Array[]) => [string, number]}
 */
function decodeCtc(words, steps) {
  const said = steps.map(argmax).filter((label, x, all) => label && label !== all[x - 1]);
  const labels = [0, ...said.flatMap((label) => [label, 0])];
  let levels = labels.map((_, x) => /** @type {number} */ (x ? -Infinity : 0));
  for (const step of steps) {
    levels = labels.map((label, x) => {
      const first = Math.max(label === labels[x - 2] ? x - 1 : x - 2, 0);
      return logSum(levels.slice(first, x + 1)) + step[label];
    });
  }
  const text = said.map((label) => words[label - 1]).join(" ");
  return [text, logSum(levels.slice(-2)) / Math.max(said.length, 1)];
}

/**
 * Viterbi; and how little each frame loses by its state on the path, against its best.
 * @type {(decoder: any, frames: Float32Array[]) => [string, number]}
 */
function decodeStates(
  { graph: { states, starts, sources, weights, words }, words: names },
  frames,
) {
  const [count, nodes] = [states.length, starts.length - 1];
  const entries = [];
  let before = new Float64Array(nodes);
  for (let time = 0; time <= frames.length; time++) {
    const [levels, arcs] = [new Float64Array(nodes).fill(-Infinity), new Uint32Array(nodes)];
    if (!time) levels[count] = 0;
    for (let node = time ? 0 : count; node < nodes; node++) {
      for (let arc = starts[node]; arc < starts[node + 1]; arc++) {
        const level = (node < count ? before : levels)[sources[arc]] + weights[arc];
        if (level > levels[node]) [levels[node], arcs[node]] = [level, arc];
      }
      if (node < count) levels[node] += frames[time - 1][states[node]];
    }
    entries.push(arcs);
    before = levels;
  }
  if (before[nodes - 1] === -Infinity) return ["", REJECTED];
  const [said, used] = [/** @type {string[]} */ ([]), [...new Set(states)]];
  let loss = 0;
  for (let time = frames.length, node = nodes - 1; time > 0; ) {
    const arc = entries[time][node];
    if (node < count) {
      const frame = frames[--time];
      loss += frame[states[node]] - largest(used.map((state) => frame[state]));
      if (words[arc] >= 0) said.unshift(names[words[arc]]);
    }
    node = sources[arc];
  }
  return [said.join(" "), loss / frames.length];
}

/** @type {(odds: Odds, confidence: number) => number | null} */
function chanceOf(odds, confidence) {
  if (!odds) return null;
  return (1 + Math.tanh((odds.slope * Math.asinh(confidence / odds.scale) + odds.offset) / 2)) / 2;
}

/** @type {(output: Outputs[string]) => Float32Array[]} */
function rowsOf({ data, dims: [rows, width] }) {
  return Array.from({ length: rows }, (_, row) => data.subarray(row * width, (row + 1) * width));
}

/** @type {(scores: number[], best: number) => number} */
function leadOf(scores, best) {
  return scores[best] - (scores.length > 1 ? largest(scores.filter((_, x) => x !== best)) : 0);
}

/** @type {(values: number[]) => number} */
function logSum(values) {
  const top = largest(values);
  return top > -Infinity ? top + Math.log(values.reduce((y, x) => y + Math.exp(x - top), 0)) : top;
}

/** @type {(values: ArrayLike<number>) => number} */
function argmax(values) {
  let best = 0;
  for (let x = 1; x < values.length; x++) if (values[x] > values[best]) best = x;
  return best;
}

/** @type {(values: ArrayLike<number>) => number} */
const largest = (values) => values[argmax(values)] ?? -Infinity;
/** @type {(values: number[]) => number} */
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
/** @type {(samples: Float32Array) => boolean} */
const isSilent = (samples) => samples.every((value) => value === samples[0]);
/** @type {(word: string) => boolean} */
const isNone = (word) => word.startsWith("(none:");
/** @type {(seconds: number) => number} */
const hundredths = (seconds) => Math.round(100 * seconds) / 100;

// The file

const [GRAPH, METADATA, ATTACHMENTS] = [7, 14, 2047];
const DAMAGED = "The file is damaged or altered, or is no ONNX model; copy or export it again.";

/** @type {(file: Uint8Array) => {metadata: Record<string, string>, graphs: Record<string, Uint8Array>}} */
function unpack(file) {
  const [fields, text] = [fieldsOf(file), new TextDecoder()];
  const entries = fields.filter(([number]) => number === METADATA).map(([, x]) => fieldsOf(x));
  const metadata = Object.fromEntries(entries.map((x) => x.map(([, y]) => text.decode(y))));
  const { [GRAPH]: graph, [ATTACHMENTS]: attached } = Object.fromEntries(fields);
  if (!graph) throw new Error(DAMAGED);
  const format = Number(metadata.format_version);
  if (!format) throw new Error("This is an ONNX model, but `sorilab export` did not write it.");
  if (format > FORMAT) throw new Error(`The file has format ${format}; upgrade sorilab.js.`);
  if (format < OLDEST_FORMAT)
    throw new Error(`The file has format ${format}; export its run again.`);
  const keys = ["sample_rate", "classes", "contents", "attachments"];
  const checked = [
    graph,
    attached ?? [],
    ...keys.map((x) => new TextEncoder().encode(metadata[x])),
  ];
  if (String(crc32(checked)) !== metadata.checksum) throw new Error(DAMAGED);
  const spans = Object.entries(JSON.parse(metadata.attachments));
  const { outputs, ...graphs } = Object.fromEntries(
    spans.map(([name, span]) => [name, attached.subarray(...span)]),
  );
  // Protobuf merges messages that follow one another, so this declares the model's other outputs.
  const model = new Uint8Array(file.length + outputs.length);
  model.set(file);
  model.set(outputs, file.length);
  return { metadata, graphs: { ...graphs, model } };
}

/**
 * Each field of a protobuf message that is text, bytes or a message, with its number.
 * @type {(message: Uint8Array) => [number, Uint8Array][]}
 */
function fieldsOf(message) {
  /** @type {[number, Uint8Array][]} */
  const fields = [];
  let place = 0;
  const number = () => {
    for (let value = 0, scale = 1; place < message.length; scale *= 128) {
      value += (message[place] & 127) * scale;
      if (message[place++] < 128) return value;
    }
    throw new Error(DAMAGED);
  };
  while (place < message.length) {
    const [tag, size] = [number(), number()];
    if (tag % 8 === 2) fields.push([tag >> 3, message.subarray(place, (place += size))]);
    else if (tag % 8) throw new Error(DAMAGED);
  }
  if (place > message.length) throw new Error(DAMAGED);
  return fields;
}

/** @type {(parts: ArrayLike<number>[]) => number} */
function crc32(parts) {
  const table = new Int32Array(256).map((_, value) => {
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
    return value;
  });
  let sum = -1;
  for (const part of parts) {
    for (let x = 0; x < part.length; x++) sum = table[(sum ^ part[x]) & 255] ^ (sum >>> 8);
  }
  return ~sum >>> 0;
}

/** @type {Record<string, (buffer: ArrayBuffer) => ArrayLike<number>>} */
const ARRAYS = {
  float16: (buffer) =>
    Float32Array.from(new Uint16Array(buffer), (bits) => {
      const [exponent, fraction] = [(bits >> 10) & 31, (bits & 1023) / 1024];
      return (
        (bits >> 15 ? -1 : 1) * (exponent ? 1 + fraction : 2 * fraction) * 2 ** (exponent - 15)
      );
    }),
  float32: (buffer) => new Float32Array(buffer),
  float64: (buffer) => new Float64Array(buffer),
  uint32: (buffer) => new Uint32Array(buffer),
  int32: (buffer) => new Int32Array(buffer),
  int64: (buffer) => Array.from(new BigInt64Array(buffer), Number),
};

/** @type {(key: string, value: any) => any} */
function revive(_, value) {
  if (typeof value?.$number === "string") return Number(value.$number);
  if (typeof value?.$array !== "string" || !ARRAYS[value.type]) return value;
  return ARRAYS[value.type](Uint8Array.from(atob(value.$array), (x) => x.charCodeAt(0)).buffer);
}
