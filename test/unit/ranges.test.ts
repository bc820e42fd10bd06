import { expect, test } from "bun:test";
import { selectBytes } from "../../src/server/http/ranges.ts";

const DATE = "Tue, 01 Sep 2026 10:00:00 GMT";

function select(headers, { method = "GET", size = 10 } = {}) {
  const request = new Request("http://localhost/", { method, headers });
  const { status, contentRange } = selectBytes(request, { size, etag: '"a"' });
  return [status, contentRange].join(" ").trim();
}

test.each([
  [{}, "200"],
  [{ range: "bytes=0-0" }, "206 bytes 0-0/10"],
  [{ range: "bytes=2-" }, "206 bytes 2-9/10"],
  [{ range: "bytes=2-99999999999999999999999" }, "206 bytes 2-9/10"],
  [{ range: "bytes=-3" }, "206 bytes 7-9/10"],
  [{ range: "bytes=-30" }, "206 bytes 0-9/10"],
  [{ range: "bytes=10-" }, "416 bytes */10"],
  [{ range: "bytes=-0" }, "416 bytes */10"],
  [{ range: "bytes=5-2" }, "200"],
  [{ range: "bytes=-" }, "200"],
  [{ range: "bytes=0-1,4-5" }, "200"],
  [{ range: "rows=0-1" }, "200"],
  [{ range: "bytes=0-1", "if-range": '"a"' }, "206 bytes 0-1/10"],
  [{ range: "bytes=0-1", "if-range": DATE }, "200"],
  [{ range: "bytes=0-1", "if-range": 'W/"a"' }, "200"],
  [{ range: "bytes=0-1", "if-range": '"b"' }, "200"],
  [{ range: "bytes=0-1", "if-none-match": '"a"' }, "304"],
  [{ "if-none-match": '"b", W/"a"' }, "304"],
  [{ "if-none-match": "*" }, "304"],
  [{ "if-none-match": '"ba"', "if-modified-since": DATE }, "200"],
  [{ "if-modified-since": DATE }, "200"],
  [{ "if-match": '"b", "a"' }, "200"],
  [{ "if-match": 'W/"a"' }, "412"],
])("%j gives %s", (headers, expected) => {
  expect(select(headers)).toBe(expected);
});

test("HEAD has no ranges, and an empty file has none to give", () => {
  expect(select({ range: "bytes=0-1" }, { method: "HEAD" })).toBe("200");
  expect(select({ range: "bytes=0-" }, { size: 0 })).toBe("416 bytes */0");
});
