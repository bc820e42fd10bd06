// Conditional and range requests (RFC 9110, sections 13 and 14), for anything that answers with
// stored bytes. Only tags count, since a file can change and keep its date.

/** What is known of the bytes before any are read. */
export interface Representation {
  size: number;
  /** With its quotes. It must change whenever the bytes do. */
  etag: string;
}

/** The status to answer with. For 200 and 206, the body is the bytes from `start` up to `end`. */
export type Selection =
  | { status: 200; start: 0; end: number }
  | { status: 206; start: number; end: number; contentRange: string }
  | { status: 304 | 412 }
  | { status: 416; contentRange: string };

const ONE_RANGE = /^bytes=\s*(\d*)-(\d*)\s*$/i;

const listTags = (header: string): string[] => header.match(/(?:W\/)?"[^"]*"/g) ?? [];

function failsPrecondition(headers: Headers, { etag }: Representation): boolean {
  const match = headers.get("if-match");
  return match !== null && match !== "*" && !listTags(match).includes(etag);
}

function isCachedByCaller(headers: Headers, { etag }: Representation): boolean {
  const noneMatch = headers.get("if-none-match");
  if (noneMatch === null) return false;
  // A proxy that compresses a response weakens its tag.
  return noneMatch === "*" || listTags(noneMatch).some((tag) => tag.endsWith(etag));
}

/** Undefined for a header that is malformed or has several ranges. Such a header is ignored. */
function selectRange(header: string, size: number): Selection | undefined {
  const [, first = "", last = ""] = ONE_RANGE.exec(header) ?? [];
  if (first === "" && last === "") return undefined;
  if (first !== "" && last !== "" && Number(last) < Number(first)) return undefined;
  const start = first === "" ? Math.max(0, size - Number(last)) : Number(first);
  const end = first === "" || last === "" ? size : Math.min(size, Number(last) + 1);
  if (start >= end) return { status: 416, contentRange: `bytes */${size}` };
  return { status: 206, start, end, contentRange: `bytes ${start}-${end - 1}/${size}` };
}

/** Decides which bytes a GET or a HEAD is to get. */
export function selectBytes({ headers, method }: Request, stored: Representation): Selection {
  if (failsPrecondition(headers, stored)) return { status: 412 };
  if (isCachedByCaller(headers, stored)) return { status: 304 };
  const whole: Selection = { status: 200, start: 0, end: stored.size };
  const range = method === "GET" ? headers.get("range") : null;
  if (range === null) return whole;
  const ifRange = headers.get("if-range");
  if (ifRange !== null && ifRange !== stored.etag) return whole;
  return selectRange(range, stored.size) ?? whole;
}
