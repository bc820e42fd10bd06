import type { Limits } from "../../config/settings.ts";
import { RequestError } from "../../model/request-error.ts";
import { badRequest } from "../errors.ts";
import type { MemoryBudget } from "../memory/budget.ts";
import { tooLarge } from "./input.ts";

const utf8 = new TextDecoder("utf-8", { fatal: true });
const JSON_TYPE = /^\s*application\/json\s*(?:;\s*charset\s*=\s*"?utf-?8"?\s*)?;?\s*$/i;

/** The most that unfinished bodies may total, and finished ones too, in largest bodies. */
const BODIES_AT_ONCE = 16;
/** A request this small is never refused for the sake of memory: the queue's length bounds them. */
const SMALL_BYTES = 16 * 1024;
/** A parsed object or list takes far more memory than its text. */
const BYTES_PER_CONTAINER = 24;
const CONTAINER = /[[{]|%[57]b/gi;

const tooManyBodies = (): RequestError =>
  new RequestError("UNAVAILABLE", { because: "Too many large requests are under way." });

interface Upload {
  pieces: Uint8Array[];
  bytes: number;
  reader: ReadableStreamDefaultReader<Uint8Array>;
}

/**
 * Reads request bodies, and bounds the memory that they take, from their first byte until they are
 * answered.
 */
export class Bodies {
  private readonly limits: Limits;
  private readonly memory: MemoryBudget;
  private readonly mostBytes: number;
  /** Oldest first. */
  private readonly uploads = new Set<Upload>();
  private uploadedBytes = 0;
  /** The declared sizes of the small bodies that are being read in one go. */
  private awaitedBytes = 0;
  private heldBytes = 0;

  constructor(memory: MemoryBudget, bodyBytes = memory.limits.bodyBytes) {
    const limits = { ...memory.limits, bodyBytes };
    this.limits = limits;
    this.memory = memory;
    this.mostBytes = BODIES_AT_ONCE * limits.bodyBytes;
  }

  /** Insisting on JSON is also what keeps a form on another site from posting here. */
  async read(request: Request): Promise<string> {
    const { headers } = request;
    const type = headers.get("content-type") ?? "";
    if ((type !== "application/json" && !JSON_TYPE.test(type)) || headers.has("content-encoding"))
      throw new RequestError("UNSUPPORTED_MEDIA_TYPE");
    const declared = Number(headers.get("content-length") ?? Number.NaN);
    if (declared > this.limits.bodyBytes) throw tooLarge(this.limits);
    // Reading in one go is quicker, but cannot be broken off.
    const inOneGo = declared <= SMALL_BYTES && this.awaitedBytes < this.mostBytes;
    if (inOneGo) this.awaitedBytes += declared;
    try {
      return utf8.decode(await (inOneGo ? request.bytes() : this.readInPieces(request.body)));
    } catch (error) {
      throw error instanceof RequestError
        ? error
        : badRequest("The body is incomplete, or is not UTF-8.");
    } finally {
      if (inOneGo) this.awaitedBytes -= declared;
    }
  }

  /** A body of any type, as it was sent. */
  async readBytes(request: Request): Promise<Uint8Array> {
    if (Number(request.headers.get("content-length")) > this.limits.bodyBytes)
      throw tooLarge(this.limits);
    try {
      return await this.readInPieces(request.body);
    } catch (error) {
      throw error instanceof RequestError ? error : badRequest("The body is incomplete.");
    }
  }

  /** Reads a body, or a part of one, that may be no larger than the limit on bodies. */
  async readInPieces(body: ReadableStream<Uint8Array> | null): Promise<Uint8Array> {
    const reader = body?.getReader();
    if (!reader) return new Uint8Array();
    const upload: Upload = { pieces: [], bytes: 0, reader };
    this.uploads.add(upload);
    try {
      for (;;) {
        const { value: piece } = await reader.read();
        if (!this.uploads.has(upload)) throw tooManyBodies();
        if (!piece) return Buffer.concat(upload.pieces);
        if (upload.bytes + piece.length > this.limits.bodyBytes) throw tooLarge(this.limits);
        this.add(upload, piece);
      }
    } finally {
      this.drop(upload);
    }
  }

  /** The oldest uploads give way, so that those who never finish cannot keep others out. */
  private add(upload: Upload, piece: Uint8Array): void {
    upload.pieces.push(piece);
    upload.bytes += piece.length;
    this.uploadedBytes += piece.length;
    this.memory.noteTraffic(piece.length);
    // Each piece is an object, however small.
    if (upload.pieces.length > 64 + upload.bytes / 256)
      upload.pieces = [Buffer.concat(upload.pieces)];
    for (const oldest of this.uploads) {
      if (this.uploadedBytes <= this.mostBytes) return;
      if (oldest.bytes > 0) this.drop(oldest);
    }
  }

  private drop(upload: Upload): void {
    if (!this.uploads.delete(upload)) return;
    this.uploadedBytes -= upload.bytes;
    upload.pieces = [];
    upload.reader.cancel().catch(() => undefined);
  }

  /**
   * Counts the text that holds a request's variables. Returns what to pass to `release` once it is
   * answered.
   */
  hold(text: string): number {
    if (text.length * BYTES_PER_CONTAINER <= SMALL_BYTES) return 0;
    const bytes =
      text.length + BYTES_PER_CONTAINER * (text.length - text.replace(CONTAINER, "").length);
    return this.holdBytes(bytes);
  }

  holdBytes(bytes: number): number {
    if (bytes <= SMALL_BYTES) return 0;
    if (this.heldBytes > 0 && this.heldBytes + bytes > this.mostBytes) throw tooManyBodies();
    this.heldBytes += bytes;
    this.memory.noteTraffic(bytes);
    return bytes;
  }

  release(bytes: number): void {
    this.heldBytes -= bytes;
  }
}
