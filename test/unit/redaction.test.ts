import { expect, test } from "bun:test";
import { collectTexts } from "../../src/server/redact/secrets.ts";
import { hideValues } from "../../src/server/redact/values.ts";

const redact = (message, value) =>
  hideValues(
    message,
    collectTexts({ value }, (key) => key === "email"),
  );

test.each([
  ['invalid input: "Ann Lee"', "Ann Lee", 'invalid input: "…"'],
  ['syntax error at "quick"', "the quick fox", 'syntax error at "…"'],
  ["no user ANN@EXAMPLE.COM", "ann@example.com", "no user …"],
  ["GET /find?q=caf%C3%A9%20noir failed", "café noir", "GET /find?q=… failed"],
  ['bad {"note":"one\\ntwo"}', "one\ntwo", 'bad {"note":"…"}'],
  ['bad <!#\\"$*>', '!#"$*', "bad <…>"],
  ["pin 42 is wrong, see 142", 42, "pin … is wrong, see 142"],
  ["bytes \\x736563726574", btoa("secret"), "bytes \\x…"],
  ["email of ann is taken", { email: "x", ann: true }, "email of … is taken"],
  ["the value is empty", "e", "the value is empty"],
])("%j with %j becomes %j", (message, value, expected) =>
  expect(redact(message, value)).toBe(expected),
);

test("a value that the cut runs through is left out", () => {
  expect(redact(`${"-".repeat(1997)}password`, "password")).toBe(`${"-".repeat(1997)}…`);
});

test("values are found at any depth, and in a cycle", () => {
  const cycle = { deep: Array.from({ length: 100_000 }).reduce((inner) => [inner], "innermost") };
  cycle.self = cycle;
  expect(redact("got innermost", cycle)).toBe("got …");
});
