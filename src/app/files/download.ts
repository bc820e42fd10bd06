import { isFileKey } from "../../model/file-key.ts";
import type { Exchange } from "../../server/http/exchange.ts";
import { selectBytes } from "../../server/http/ranges.ts";
import type { Responses } from "../../server/http/responses.ts";
import { IDLE_TIMEOUT_SECONDS } from "../../server/start.ts";
import {
  detectType,
  HEAD_BYTES,
  isCode,
  isSafeToShow,
  parseMediaType,
  UNKNOWN_TYPE,
} from "./media-types.ts";
import type { Storage } from "./storage.ts";

/** Even if a browser opens the file as a page, it has no origin, no script and no requests. */
const POLICY =
  "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:; media-src 'self'";
const MAX_NAME_LENGTH = 255;

/** The file that a `:file` read has found. */
export interface FoundFile {
  key: string;
  size: number;
  type: string;
  name: string | undefined;
}

async function readBytes(storage: Storage, key: string, end: number): Promise<Uint8Array> {
  return new Response((await storage.read(key, 0, end)) as BodyInit).bytes();
}

/** Undefined unless the answer has a row, with a key of Squeal's own, whose file is there. */
export async function findFile(storage: Storage, answer: string): Promise<FoundFile | undefined> {
  const { key, type, name } = (JSON.parse(answer).data ?? {}) as Record<string, unknown>;
  if (!isFileKey(key)) return undefined;
  const size = await storage.findSize(key);
  if (size === undefined) return undefined;
  const known =
    typeof type === "string"
      ? parseMediaType(type)
      : detectType(await readBytes(storage, key, Math.min(size, HEAD_BYTES)));
  return {
    key,
    size,
    type: known ?? UNKNOWN_TYPE,
    name: typeof name === "string" ? name : undefined,
  };
}

/** A name loses its folders, and whatever could end the header or disguise an extension. */
function printDisposition({ type, name = "" }: FoundFile): string {
  const kind = isSafeToShow(type) ? "inline" : "attachment";
  const bare = name
    .toWellFormed()
    .replace(/^.*[\\/]/s, "")
    .replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, "");
  const shown = [...bare].slice(-MAX_NAME_LENGTH).join("");
  if (/^[. ]*$/.test(shown)) return kind;
  const ascii = shown.replace(/[^\x20-\x7e]|["%;]/gu, "_");
  if (ascii === shown) return `${kind}; filename="${ascii}"`;
  const encoded = encodeURIComponent(shown).replace(
    /['()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  return `${kind}; filename="${ascii}"; filename*=UTF-8''${encoded}`;
}

function printType(type: string): string {
  if (isCode(type)) return UNKNOWN_TYPE;
  return type === "text/plain" ? "text/plain; charset=utf-8" : type;
}

function setSafeHeaders(headers: Headers, file: FoundFile): void {
  headers.set("content-disposition", printDisposition(file));
  // Chrome's PDF viewer refuses a sandbox, and runs nothing on the file's origin.
  if (file.type !== "application/pdf") headers.set("content-security-policy", POLICY);
}

/** A whole file, as a response that a route file may read, or safely return. */
export async function openFile(storage: Storage, file: FoundFile): Promise<Response> {
  const headers = new Headers({
    "content-type": printType(file.type),
    "x-content-type-options": "nosniff",
  });
  setSafeHeaders(headers, file);
  return new Response((await storage.read(file.key, 0, file.size)) as BodyInit, { headers });
}

/** Answers with a file's bytes, or with the range of them that was asked for. */
export async function sendFile(
  storage: Storage,
  file: FoundFile,
  exchange: Exchange,
  responses: Responses,
): Promise<Response> {
  const { request, headers } = exchange;
  const { key, size, type, name } = file;
  const etag = `"${Bun.SHA256.hash(JSON.stringify([key, type, name]), "base64url").slice(0, 22)}"`;
  const selection = selectBytes(request, { size, etag });
  const sendsBytes = "start" in selection && request.method !== "HEAD";
  let body = sendsBytes ? await storage.read(key, selection.start, selection.end) : null;
  // Bun would cut a range from a file by itself, even one that If-Range has ruled out.
  if (body instanceof Blob && selection.status === 200 && request.headers.has("range"))
    body = body.stream().pipeThrough(new TransformStream());

  headers.set("etag", etag);
  headers.set("accept-ranges", "bytes");
  setSafeHeaders(headers, file);
  // A browser may keep the bytes, but the query decides each time whether it may use them.
  if (!headers.has("cache-control")) headers.set("cache-control", "private, no-cache");
  if ("contentRange" in selection) headers.set("content-range", selection.contentRange);
  if ("start" in selection) headers.set("content-length", String(selection.end - selection.start));
  exchange.status = selection.status;
  responses.server?.timeout(request, IDLE_TIMEOUT_SECONDS);
  return responses.plain(exchange, selection.status, body, printType(type));
}
