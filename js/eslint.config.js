import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.browser, ...globals.audioWorklet } } },
  { files: ["js/answers.js"], languageOptions: { globals: globals.node } },
];
