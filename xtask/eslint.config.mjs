import js from "@eslint/js";

export default [
  js.configs.recommended,
  // tsc knows the browser's names, and reports those that do not exist.
  { rules: { "no-undef": "off", eqeqeq: "error", "no-var": "error", "prefer-const": "error" } },
];
