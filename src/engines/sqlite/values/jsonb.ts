// SQLite's binary JSON, as https://sqlite.org/jsonb.html describes it. Server functions read it here,
// since their connection may be the server's, or too old to know the format.

const [NULL, TRUE, FALSE, INT, INT5, FLOAT, FLOAT5, TEXT, TEXTJ, TEXT5, TEXTRAW, ARRAY, OBJECT] =
  Array(13).keys();

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function fromHexInteger(text: string): string {
  const digits = String(BigInt(text.replace(/^[+-]/, "")));
  return text.startsWith("-") ? `-${digits}` : digits;
}

/** JSON5 allows `.5` and `5.`. */
const fromLooseFloat = (text: string): string =>
  text.replace(/^(-?)\./, "$10.").replace(/\.(?!\d)/, ".0");

const ESCAPES: Record<string, string> = { "\\'": "'", "\\v": "\\u000b", "\\0": "\\u0000" };

function fromLooseText(text: string): string {
  return text.replace(/\\x..|\\\r\n|\\.|[^ !#-\u{10ffff}]/gsu, (part) => {
    if (part[0] !== "\\") return JSON.stringify(part).slice(1, -1);
    if (part[1] === "x") return `\\u00${part.slice(2)}`;
    return /[\n\r\u2028\u2029]/.test(part) ? "" : (ESCAPES[part] ?? part);
  });
}

/** The JSON text of each element in `bytes`. Throws if they are malformed. */
function readElements(bytes: Uint8Array): string[] {
  const elements: string[] = [];
  let offset = 0;
  while (offset < bytes.length) {
    const head = bytes[offset] as number;
    // A size of 12 to 15 says that the real one follows, in 1, 2, 4 or 8 bytes.
    const sizeLength = head >> 4 < 12 ? 0 : 2 ** ((head >> 4) - 12);
    const start = offset + 1 + sizeLength;
    const sizeBytes = bytes.subarray(offset + 1, start);
    offset = start + (sizeLength ? sizeBytes.reduce((sum, byte) => sum * 256 + byte) : head >> 4);
    if (offset > bytes.length) throw new RangeError("An element runs past its end.");
    elements.push(readElement(head & 15, bytes.subarray(start, offset)));
  }
  return elements;
}

function readElement(type: number, payload: Uint8Array): string {
  switch (type) {
    case NULL:
    case TRUE:
    case FALSE:
      if (payload.length > 0) break;
      return type === NULL ? "null" : String(type === TRUE);
    case INT:
    case FLOAT:
      return utf8.decode(payload);
    case INT5:
      return fromHexInteger(utf8.decode(payload));
    case FLOAT5:
      return fromLooseFloat(utf8.decode(payload));
    case TEXT:
    case TEXTRAW:
      return JSON.stringify(utf8.decode(payload));
    case TEXTJ:
    case TEXT5:
      return `"${fromLooseText(utf8.decode(payload))}"`;
    case ARRAY:
      return `[${readElements(payload).join()}]`;
    case OBJECT: {
      const parts = readElements(payload).map((part, at) => (at % 2 ? `:${part}` : `,${part}`));
      return `{${parts.join("").slice(1)}}`;
    }
  }
  throw new RangeError("An element is of no known type.");
}

/** The JSON text of a blob that holds binary JSON, or JSON as text. Null for any other. */
export function decodeJsonb(bytes: Uint8Array): string | null {
  for (const decode of [() => readElements(bytes).join(), () => utf8.decode(bytes)]) {
    try {
      const text = decode();
      JSON.parse(text);
      return text;
    } catch {
      // It is not in this form.
    }
  }
  return null;
}
