import { expect, test } from "bun:test";
import { FixedText, JsonWriter, viewBytes } from "../../src/database/json-writer.ts";
import { dialect } from "../../src/engines/postgres/dialect/dialect.ts";
import { codec } from "../../src/engines/postgres/values/codec.ts";
import { encode } from "../../src/engines/postgres/wire/messages.ts";
import { MessageReader } from "../../src/engines/postgres/wire/reader.ts";
import { WireResult } from "../../src/engines/postgres/wire/result.ts";
import { RowEncoder } from "../../src/server/values/rows.ts";
import { runs, seededRandom } from "../support/random.ts";

const { below, chance } = seededRandom();
const pick = (items) => items[below(items.length)];
const repeat = (length, make) => Array.from({ length }, make);

test("messages are the same wherever the chunks end", () => {
  for (let run = 0; run < runs(300); run++) {
    const messages = repeat(1 + below(12), () => encode(pick([..."DDDCZ"]), "x".repeat(below(20))));
    const bytes = Buffer.concat(messages);
    const seen = [];
    let rows = 0;
    const reader = new MessageReader({
      admits: () => true,
      onMessage: (chunk, start, end) => seen.push(chunk.subarray(start, end)),
      onRows(chunk, start, end, count) {
        seen.push(chunk.subarray(start, end));
        rows += count;
      },
    });
    for (let at = 0; at < bytes.length; ) {
      const end = at + 1 + below(pick([3, 40]));
      reader.read(bytes.subarray(at, end));
      at = end;
    }
    expect(Buffer.concat(seen)).toEqual(bytes);
    expect(rows).toBe(messages.filter((message) => message[0] === 0x44).length);
  }
});

test("a message is refused by its header, before it takes any memory", () => {
  const sizes = [];
  const reader = new MessageReader({ admits: (size) => sizes.push(size) === 0 });
  expect(() => reader.read(Buffer.from([0x44, 0x30, 0, 0, 0]))).toThrow("room");
  expect(sizes).toEqual([0x30000001]);
});

test("text becomes the JSON that JSON.stringify gives", () => {
  const writer = new JsonWriter();
  const letters = [...'ab !#[]"\\\n\x01\x1f\x7f\x80¢Üé€😀'];
  for (let run = 0; run < runs(2000); run++) {
    const length = run % 500 === 0 ? 70_000 : below(14);
    const text = repeat(length, () => (chance(0.5) ? "a" : pick(letters))).join("");
    const source = Buffer.from(`"${text}"`);
    writer.start(Number.POSITIVE_INFINITY);
    writer.string(viewBytes(source), 1, source.length - 1);
    writer.fixed(new FixedText(text));
    writer.raw(viewBytes(source), 1, source.length - 1);
    expect(writer.finish()).toBe(JSON.stringify(text) + text + text);
  }
});

test.each([
  [["id", "a[]__id"], []],
  [["id", "a[]__id", "a[]__n"], [{ prefix: "a[]", distinct: true }]],
  [["id", "a[]__id", "a[]__b[]__id"], [{ prefix: "a[]", distinct: true }]],
  [["id", "o__id", "o__n", "a[]__id"], [{ prefix: "o", nullable: true, decidedBy: ["o__id"] }]],
  [["id", "o__id", "o__a[]__id"], []],
  [["id", "o__id"], [{ prefix: "o", nullable: true }]],
])("nesting %j in one pass gives what the general way gives", (names, groups) => {
  const columns = names.map((name) => ({ name, type: 23 }));
  const entry = { modifiers: ["nested"], groups };
  const encoder = new RowEncoder({ entry, dialect }, [], columns, codec.createTypeCache(), false);
  let onePassCount = 0;
  for (let run = 0; run < runs(300); run++) {
    const rows = repeat(below(9), () => names.map(() => pick([null, "1", "2", "12345"])));
    if (chance(0.6)) rows.sort();
    const result = WireResult.from({ columns, rows, count: rows.length });
    const general = encoder.collector(1e6);
    general.add(result);
    const { listAnswer, ...encoded } = encoder.encode(result, 1e6);
    expect(encoded).toEqual(general.finish());
    if (listAnswer && rows.length > 3) onePassCount++;
  }
  expect(onePassCount).toBeGreaterThan(10);
});
