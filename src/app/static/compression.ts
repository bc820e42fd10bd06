export type Encoding = "br" | "gzip";

const COMPRESSIBLE =
  /^text\/|[/+](json|xml|javascript|wasm)\b|^font\/(ttf|otf)|^image\/(x-icon|vnd\.microsoft\.icon|bmp)/;
const SMALLEST_BYTES = 1024;
/** A file is compressed in memory, so a larger one is sent as it is. */
const LARGEST_BYTES = 16 * 1024 * 1024;
/** Brotli's default of 11 takes seconds for each megabyte, and the first caller waits for it. */
const BROTLI_QUALITY = 6;

export const isCompressible = (type: string, size: number): boolean =>
  size >= SMALLEST_BYTES && size <= LARGEST_BYTES && COMPRESSIBLE.test(type);

function parseAcceptEncoding(header: string): Encoding | undefined {
  const weights = new Map<string, number>();
  for (const item of header.toLowerCase().split(",")) {
    const [name = "", weight = "1"] = item.split(/;\s*q=/);
    weights.set(name.trim(), Number(weight) || 0);
  }
  const weigh = (name: string): number => weights.get(name) ?? weights.get("*") ?? 0;
  const best = weigh("br") >= weigh("gzip") ? "br" : "gzip";
  return weigh(best) > 0 && weigh(best) >= (weights.get("identity") ?? 0) ? best : undefined;
}

/** Nearly every browser sends the same header, so the last answer is kept. */
let last: { header: string; encoding: Encoding | undefined } | undefined;

/** The encoding that the caller likes best. Undefined for none. */
export function chooseEncoding(header: string | null): Encoding | undefined {
  if (header === null) return undefined;
  if (last?.header !== header) last = { header, encoding: parseAcceptEncoding(header) };
  return last.encoding;
}

/** Runs on another thread. */
export async function compress(bytes: Uint8Array, encoding: Encoding): Promise<Blob> {
  const { brotliCompress, constants, gzip } = await import("node:zlib");
  return new Promise((resolve, reject) => {
    const done = (error: Error | null, result: Uint8Array<ArrayBuffer>): void =>
      error ? reject(error) : resolve(new Blob([result]));
    const params = { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY };
    if (encoding === "gzip") gzip(bytes, done);
    else brotliCompress(bytes, { params }, done);
  });
}
