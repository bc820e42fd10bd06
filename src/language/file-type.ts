import type { Reader } from "./reader.ts";

// The type of an uploaded file: `file(1KB..5MB, image/png, video/*)`.

/** What an uploaded file must be like. */
export interface FileRules {
  minBytes?: number;
  maxBytes?: number;
  /** In lower case. One may end in `/*`. Without a list, any type will do. */
  types?: string[];
}

/** What SQL can know of a file, as in `{photo.key}`. */
export const FILE_FIELDS = ["key", "name", "type", "size"] as const;

export type FileField = (typeof FILE_FIELDS)[number];

/** Largest first. */
const UNITS = { TB: 2 ** 40, GB: 2 ** 30, MB: 2 ** 20, KB: 2 ** 10, B: 1 };
const UNIT = /(?:[KMGT]i?)?B\b/iy;
const MEDIA_TYPE = /[a-z]+\/(?:\*|[a-z\d][\w.+-]*)/iy;
const HINT = "Write it as: file(..5MB, image/png, image/jpeg). The units are B, KB, MB, GB and TB.";

function readSize(reader: Reader): number | undefined {
  const start = reader.offset;
  const digits = reader.number();
  if (digits === undefined) return undefined;
  const unit = reader.match(UNIT)?.toUpperCase().replace("I", "") ?? "B";
  const bytes = Math.floor(Number(digits) * UNITS[unit as keyof typeof UNITS]);
  if (bytes >= 0 && Number.isSafeInteger(bytes)) return bytes;
  return reader.fail(start, "No file can have this size.", HINT);
}

/** Reads the rules after `file(`, and the closing bracket. */
export function readFileRules(reader: Reader): FileRules {
  let sizes: FileRules | undefined;
  const types = new Set<string>();
  reader.list(")", () => {
    reader.skipSpace();
    const start = reader.offset;
    const type = reader.match(MEDIA_TYPE) ?? reader.string();
    if (type !== undefined && new RegExp(`^${MEDIA_TYPE.source}$`, "i").test(type)) {
      types.add(type.toLowerCase());
      return;
    }
    const minBytes = readSize(reader);
    if (type !== undefined || sizes || !reader.take(".."))
      reader.fail(start, "Expected one range of sizes, and then media types.", HINT);
    const maxBytes = readSize(reader);
    if (Number(minBytes) > Number(maxBytes))
      reader.fail(start, "The lower bound is above the upper bound.", HINT);
    sizes = { ...(minBytes ? { minBytes } : {}), ...(maxBytes === undefined ? {} : { maxBytes }) };
  });
  return { ...sizes, ...(types.size > 0 && { types: [...types].sort() }) };
}

/** `5MB`, in the largest unit that holds the size exactly. */
export function printSize(bytes: number): string {
  const exact = Object.entries(UNITS).find(([, size]) => bytes >= size && bytes % size === 0);
  const [unit, size] = exact ?? ["B", 1];
  return `${bytes / size}${unit}`;
}

export function printFileType({ minBytes, maxBytes, types = [] }: FileRules): string {
  const sizes = [minBytes, maxBytes].map((bytes) => (bytes === undefined ? "" : printSize(bytes)));
  return `file(${[...(sizes.some(Boolean) ? [sizes.join("..")] : []), ...types].join(", ")})`;
}

/** As in "a file of up to 5MB (image/png or image/jpeg)". */
export function describeFileRules({ minBytes, maxBytes, types }: FileRules): string {
  const bounds = [
    minBytes === undefined ? [] : `at least ${printSize(minBytes)}`,
    maxBytes === undefined ? [] : `at most ${printSize(maxBytes)}`,
  ].flat();
  const size = bounds.length > 0 ? ` of ${bounds.join(" and ")}` : "";
  return `a file${size}${types ? ` (${types.join(" or ")})` : ""}`;
}

/** `photo` for `photo.key`. A name with no dot stays as it is. */
export const ownerOf = (name: string): string => name.split(".")[0] ?? name;
