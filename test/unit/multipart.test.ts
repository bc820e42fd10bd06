import { expect, test } from "bun:test";
import fc from "fast-check";
import { MultipartReader } from "../../src/app/files/multipart.ts";

const OPTIONS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 400) };

async function readAll(body: Buffer, sizes = [65_536], type = "multipart/form-data; boundary=b") {
  let [at, turn] = [0, 0];
  const reader = new MultipartReader(type, async () => {
    const start = at;
    at += sizes[turn++ % sizes.length];
    return start < body.length ? body.subarray(start, at) : undefined;
  });
  const parts = [];
  for (let part = await reader.next(); part; part = await reader.next()) {
    const text = Buffer.concat(await Array.fromAsync(part.body)).toString("latin1");
    parts.push({ name: part.name, fileName: part.fileName, text });
  }
  return parts;
}

const nearBoundaries = fc
  .array(fc.constantFrom("\r", "\n", "\r\n", "-", "--", "\r\n--", "\r\n--bo", "bob", "\xff", "\0"))
  .map((pieces) => pieces.join(""))
  .filter((text) => !`\r\n${text}`.includes("\r\n--bob"));
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const encode = (texts: string[]): Buffer =>
  Buffer.from(
    `${texts.map((text) => `--bob\r\nContent-Disposition: form-data; name="a"\r\n\r\n${text}\r\n`).join("")}--bob--`,
    "latin1",
  );
const TYPE = 'multipart/form-data; boundary="bob"';

test("parts keep their bytes, however the body is split", () =>
  fc.assert(
    fc.asyncProperty(fc.array(nearBoundaries, { maxLength: 4 }), sizes, async (texts, split) => {
      const parts = await readAll(encode(texts), split, TYPE);
      expect(parts.map(({ text }) => text)).toEqual(texts);
    }),
    OPTIONS,
  ));

test("a body that is cut short anywhere is an error", () =>
  fc.assert(
    fc.asyncProperty(fc.array(nearBoundaries), sizes, fc.nat(), async (texts, split, cut) => {
      const body = encode(texts);
      const error = await readAll(body.subarray(0, cut % body.length), split, TYPE).catch((e) => e);
      expect(error.code).toBe("BAD_REQUEST");
    }),
    OPTIONS,
  ));

const withHeaders = (headers: string): Buffer => Buffer.from(`--b\r\n${headers}\r\n\r\nx\r\n--b--`);

test.each([
  ['filename="a;b=c.png"', "a;b=c.png"],
  ['filename="a%22b%0D%0A.png"', 'a"b\r\n.png'],
  ['filename="a\\"b.png"', 'a"b.png'],
  ['filename="100%25 %2522.png"', "100%25 %22.png"],
  ['filename="dir\\"', "dir\\"],
  ["filename=bare.png", "bare.png"],
  ['filename="Ünï 🦦.png"', "Ünï 🦦.png"],
  [`filename="x"; filename*=UTF-8''%E2%82%AC.png`, "€.png"],
])("%s names its file", async (parameters, fileName) => {
  const body = withHeaders(`content-disposition: form-data; name="a"; ${parameters}`);
  expect(await readAll(body)).toEqual([{ name: "a", fileName, text: "x" }]);
});

test.each([
  "Content-Type: text/plain",
  `Content-Disposition: form-data; name=${" ".repeat(16_000)}"`,
  "Content-Disposition: attachment; name=a",
  "Content-Disposition: form-data; name=a; filename*=utf-8''%ff",
  "Content-Disposition: form-data; name=a\r\nContent-Transfer-Encoding: base64",
  `Content-Disposition: form-data; name=a\r\nX: ${"x".repeat(20_000)}`,
])("malformed headers are refused: %#", async (headers) => {
  expect((await readAll(withHeaders(headers)).catch((error) => error)).code).toBe("BAD_REQUEST");
});
