/**
 * Open an exported file.
 * @param {string | URL | ArrayBuffer | Uint8Array} file Its address, or its bytes.
 * @returns {Promise<Model>}
 */
export function load(file: string | URL | ArrayBuffer | Uint8Array): Promise<Model>;
/**
 * Change the sample rate, by a Kaiser-windowed sinc.
 * @param {Float32Array} samples
 * @param {number} rate
 * @param {number} newRate
 * @param {{zeros: number, rolloff: number, beta: number}} [sinc]
 * @returns {Float32Array}
 */
export function resample(samples: Float32Array, rate: number, newRate: number, sinc?: {
    zeros: number;
    rolloff: number;
    beta: number;
}): Float32Array;
/** What `load` returns. */
export class Model {
    /**
     * @param {Record<string, ort.InferenceSession>} sessions
     * @param {any} contents
     * @param {number} rate
     */
    constructor(sessions: Record<string, ort.InferenceSession>, contents: any, rate: number);
    /** The sample rate that the model works at. */
    rate: number;
    /** @type {string[]} */
    words: string[];
    /**
     * The words that were said. Empty for "none of these" or no voice; with `reject`, if unsure.
     * @param {Float32Array} samples
     * @param {number} rate
     * @param {{reject?: boolean}} [options]
     * @returns {Promise<string>}
     */
    recognize(samples: Float32Array, rate: number, { reject }?: {
        reject?: boolean;
    }): Promise<string>;
    /**
     * What `recognize` would say, with its confidence.
     * @param {Float32Array} samples
     * @param {number} rate
     * @returns {Promise<Answer>}
     */
    answer(samples: Float32Array, rate: number): Promise<Answer>;
    /**
     * Where somebody speaks; null if nobody does.
     * @param {Float32Array} samples
     * @param {number} rate
     * @returns {Promise<Speech | null>}
     */
    findSpeech(samples: Float32Array, rate: number): Promise<Speech | null>;
    /**
     * Start listening. A `threshold` on the confidence replaces the model's own.
     * @param {number} rate
     * @param {{threshold?: number}} [options]
     * @returns {Listener}
     */
    stream(rate: number, { threshold }?: {
        threshold?: number;
    }): Listener;
    #private;
}
/** What `stream` returns. It keeps only the last few seconds. */
export class Listener {
    /**
     * @param {number} rate
     * @param {number} step In seconds.
     * @param {number} tail The silence after a stream's end that settles its last find.
     * @param {Odds} [odds]
     */
    constructor(rate: number, step: number, tail: number, odds?: Odds);
    rate: number;
    step: number;
    tail: number;
    isFinished: boolean;
    /** How much has been heard. */
    get seconds(): number;
    /** @protected */
    protected get elapsed(): number;
    /**
     * Hear the next samples, and return what is newly found. Calls are served in order.
     * @param {Float32Array} samples
     * @returns {Promise<Find[]>}
     */
    feed(samples: Float32Array): Promise<Find[]>;
    /**
     * Answer now, as if a pause had come. It is for sources that send only speech.
     * @returns {Promise<Find[]>}
     */
    flush(): Promise<Find[]>;
    /**
     * End the stream, and return what its last moments hold.
     * @returns {Promise<Find[]>}
     */
    finish(): Promise<Find[]>;
    /**
     * Forget all that was heard.
     * @protected
     */
    protected restart(): void;
    /**
     * Take the step that ends at `time`. Returns its finds, and the earliest time still needed.
     * @protected
     * @param {number} time
     * @returns {Promise<[Heard[], number]>}
     */
    protected hear(time: number): Promise<[Heard[], number]>;
    /**
     * Less its mean, and with zeros beyond the stream's ends.
     * @protected
     * @param {number} start
     * @param {number} end
     */
    protected span(start: number, end: number): Float32Array<ArrayBuffer>;
    #private;
}
export type Answer = {
    /**
     * The likeliest words; empty for "none of these".
     */
    best: string;
    /**
     * On the model's own scale.
     */
    confidence: number;
    /**
     * Null if the run held nothing out.
     */
    threshold: number | null;
    accepted: boolean;
    /**
     * Why not, where the confidence does not say.
     */
    reason: string;
    /**
     * How often such an answer is right; null if not known.
     */
    probability: number | null;
};
export type Find = {
    /**
     * In seconds from the stream's start.
     */
    start: number;
    end: number;
    word: string;
    confidence: number;
    probability: number | null;
};
/**
 * Spans of a recording, in seconds.
 */
export type Speech = {
    words: [number, number];
    /**
     * The words and the quiet around them, up to any click.
     */
    room: [number, number];
    /**
     * The recording's length.
     */
    seconds: number;
};
export type Heard = Omit<Find, "probability">;
export type Odds = {
    scale: number;
    slope: number;
    offset: number;
} | undefined;
export type Outputs = Record<string, {
    data: any;
    dims: readonly number[];
}>;
export type WordSpan = {
    /**
     * A model hears from the first to the last; the word is between them.
     */
    times: number[];
    /**
     * Whether it comes straight after the last span.
     */
    follows: boolean;
};
import * as ort from "onnxruntime-web";
