import { expect, test } from "bun:test";
import { parseOrigin } from "../../src/server/http/origins.ts";

test.each([
  ["https://*.Example.test/", "https://pr-1.example.test", true],
  ["https://*.example.test:443", "https://a.example.test", true],
  ["https://app.*.example.test", "https://app.eu.example.test", true],
  ["https://*-team.example.test", "https://a-b-team.example.test", true],
  ["https://*.example.test", "https://example.test", false],
  ["https://*.example.test", "https://.example.test", false],
  ["https://*.example.test", "https://a.b.example.test", false],
  ["https://*.example.test", "https://a-example.test", false],
  ["https://*.example.test", "http://a.example.test", false],
  ["https://*.example.test", "https://a.example.test:8443", false],
  ["https://*.example.test", "https://a.example.test.other.test", false],
  ["https://*.example.test", "https://other.test/.example.test", false],
  ["https://*.example.test", "https://*.example.test", false],
  ["https://a.example.test", "https://aaexample.test", false],
])("%s with %s gives %p", (listed, origin, allowed) =>
  expect(parseOrigin(listed).origin.test(origin)).toBe(allowed),
);

test.each([
  "*",
  "https://*",
  "https://*.test",
  "https://*.test.",
  "https://*example.test",
  "https://example.*",
  "https://*.*.example.test",
  "https://a.example.test:*",
  "https://a.example.test/*",
  "https://*@a.example.test",
  "https://*.0.0.1",
  "*://a.example.test",
])("%s is no origin", (listed) => expect(parseOrigin(listed)).toBeUndefined());
