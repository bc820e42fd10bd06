import { expect, test } from "bun:test";
import fc from "fast-check";
import { DatabaseAddress } from "../../src/engines/postgres/address/address.ts";
import {
  formatConnectionString,
  parseConnectionString,
} from "../../src/engines/postgres/address/connection-string.ts";

const read = (text, env = {}) => new DatabaseAddress(text, { HOME: "/nowhere", ...env });

test.each([
  ["postgres://a,[::1]:7/db", { PGPORT: "9" }, "a:5432,[::1]:7/db"],
  ["postgres://a/db", { PGPORT: "9" }, "a:9/db"],
  ["postgres://u@a:1/db?host=b,/c", {}, "b:1,/c:1/db"],
  ["postgres://u@a:1?path=/c/.s.PGSQL.2", {}, "/c:2/u"],
  ["postgres://a:1/d#b", { PGHOSTADDR: "10.0.0.1" }, "10.0.0.1:1/d#b"],
])("%s with %j points at %s", (text, env, expected) => {
  expect(read(text, env).describe()).toBe(expected);
});

test.each(["p@ss", "10%x", "a?b", "a#b", "a:b"])(
  "the password %s needs no encoding",
  (password) => {
    const address = read(`postgres://u:${password}@a:1/db?application_name=x@y`);
    expect([address.findPassword(address.hosts[0]), address.describe()]).toEqual([
      password,
      "a:1/db",
    ]);
  },
);

test.each([
  "",
  "mysql://u:sesame@a/db",
  "postgres://u:sesame/x@a/db",
  "postgres://u:sesame@[::1/db",
  "postgres://u:sesame@a/db%00",
  "postgres://u:sesame@a/db?SSLMODE=require",
  "postgres://u:sesame@a/db?gssencmode=require",
  "password='sesame",
  "password=open sesame=1",
])("%j is refused, in words that keep the password", (text) => {
  expect(() => read(text)).toThrow(/^(?!.*sesame)/);
});

test("any value survives both forms", () => {
  const values = fc
    .string({ unit: "grapheme", minLength: 1 })
    .filter((text) => !text.includes("\0"));
  fc.assert(
    fc.property(values, (value) => {
      const keywords = new Map(
        ["user", "password", "dbname", "options"].map((name) => [name, value]),
      );
      const encoded = encodeURIComponent(value);
      expect(
        parseConnectionString(`postgres://${encoded}:${encoded}@/${encoded}?options=${encoded}`),
      ).toEqual(keywords);
      expect(parseConnectionString(formatConnectionString(keywords))).toEqual(keywords);
    }),
  );
});
