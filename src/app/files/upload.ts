import { messageOf } from "../../base/diagnostics.ts";
import { type FileRules, printSize } from "../../language/file-type.ts";
import { createFileKey } from "../../model/file-key.ts";
import { invalidVariables, RequestError } from "../../model/request-error.ts";
import { badRequest } from "../../server/errors.ts";
import { type StoredFile, Upload } from "../../server/files.ts";
import type { Log } from "../../server/log.ts";
import type { ServedQuery } from "../../server/served-query.ts";
import {
  detectType,
  fitsType,
  HEAD_BYTES,
  isAllowedType,
  parseMediaType,
  UNKNOWN_TYPE,
} from "./media-types.ts";
import type { Part } from "./multipart.ts";
import type { Storage } from "./storage.ts";

/** For a variable that gives no upper bound. */
export const DEFAULT_MAX_BYTES = 5 * 2 ** 30;
const MAX_NAME_LENGTH = 1024;

/** Where an upload's variables and files come from. */
export interface UploadSource {
  readVariables(): unknown;
  /** Undefined after the last file. */
  nextFile(): Promise<Part | undefined>;
  /** At least this many of the bytes that are still to come belong to files. */
  readonly leastBytes: number;
  /** Any read, now or later, throws `reason`. */
  close(reason: RequestError): void;
}

export interface UploadHost {
  readonly storage: Storage;
  readonly log: Log;
  /** Throws if there are too many uploads. */
  noteStart(upload: FileUpload): void;
  noteEnd(upload: FileUpload): void;
}

const findMaxBytes = (rules: FileRules[]): number =>
  Math.min(...rules.map(({ maxBytes = DEFAULT_MAX_BYTES }) => maxBytes));

function refuse(
  code: "TOO_LARGE" | "UNSUPPORTED_MEDIA_TYPE",
  name: string,
  message: string,
): Error {
  const details = [{ path: `/${name}`, message }];
  return new RequestError(code, { shown: `${name}: ${message}.`, details });
}

const tooLarge = (name: string, maxBytes: number): Error =>
  refuse("TOO_LARGE", name, `Expected a file of at most ${printSize(maxBytes)}`);

const invalid = (name: string, message: string): Error =>
  invalidVariables([{ path: `/${name}`, message }]);

/** A file's first pieces, up to `HEAD_BYTES` or a little more. */
async function readHead({ body }: Part): Promise<Uint8Array> {
  let head = Buffer.alloc(0);
  while (head.length < HEAD_BYTES) {
    const { done, value } = await body.next();
    if (done) break;
    head = Buffer.concat([head, value]);
  }
  return head;
}

/** The declared type, once the rules and the first bytes have agreed with it. */
function checkType({ name, type: sent }: Part, head: Uint8Array, rules: FileRules[]): string {
  const declared = sent ? parseMediaType(sent) : UNKNOWN_TYPE;
  if (!declared) throw refuse("UNSUPPORTED_MEDIA_TYPE", name, "Its Content-Type is malformed");
  const findBroken = (type: string): string[] | undefined =>
    rules.find(({ types }) => types && !isAllowedType(type, types))?.types;
  // Many clients name no type. Their bytes can still show one that the rules ask for.
  const isUntyped = declared === UNKNOWN_TYPE && findBroken(declared) !== undefined;
  const type = (isUntyped && detectType(head)) || declared;
  const expected = findBroken(type);
  if (expected) throw refuse("UNSUPPORTED_MEDIA_TYPE", name, `Expected ${expected.join(" or ")}`);
  if (fitsType(type, head)) return type;
  throw refuse("UNSUPPORTED_MEDIA_TYPE", name, `Its first bytes are not those of ${type}`);
}

/** Checks one call's files, stores them, and removes those that its transaction has not kept. */
export class FileUpload extends Upload {
  private readonly host: UploadHost;
  private readonly source: UploadSource;
  /** A reload may change the host's. */
  private readonly storage: Storage;
  /** By variable, from before the first byte is written. */
  private readonly keys = new Map<string, string>();
  private receiving: Promise<unknown> | undefined;
  private finishing: Promise<void> | undefined;

  constructor(host: UploadHost, source: UploadSource) {
    super();
    this.host = host;
    this.source = source;
    this.storage = host.storage;
  }

  readVariables(): unknown {
    return this.source.readVariables();
  }

  receive(expected: ServedQuery["files"]): Promise<Map<string, StoredFile>> {
    const receiving = this.receiveAll(expected);
    this.receiving = receiving.catch(() => undefined);
    return receiving;
  }

  private async receiveAll(expected: ServedQuery["files"]): Promise<Map<string, StoredFile>> {
    if (this.finishing) throw badRequest("The upload has ended.");
    const limits = [...expected.values()].map(({ rules }) => findMaxBytes(rules));
    const total = limits.reduce((sum, bytes) => sum + bytes, 0);
    if (this.source.leastBytes > total) throw tooLarge([...expected.keys()].join(", "), total);
    this.host.noteStart(this);
    const files = new Map<string, StoredFile>();
    const seen = new Set<string>();
    for (let part = await this.source.nextFile(); part; part = await this.source.nextFile()) {
      const { name } = part;
      const variable = expected.get(name);
      if (name === "variables") throw badRequest("The part called variables must be the first.");
      if (!variable) throw invalid(name.slice(0, 200), "Not expected here");
      if (seen.has(name)) throw invalid(name, "Expected only one file");
      seen.add(name);
      const file = await this.store(part, variable.rules);
      if (file) files.set(name, file);
    }
    return files;
  }

  /** Undefined for what a form sends where no file was picked. */
  private async store(part: Part, rules: FileRules[]): Promise<StoredFile | undefined> {
    const { name: variable, fileName, body } = part;
    const head = await readHead(part);
    if (!fileName && head.length === 0) return undefined;
    if (fileName === undefined && part.type === undefined)
      throw invalid(variable, "Expected a file");
    const name = fileName ?? "";
    if (name.length > MAX_NAME_LENGTH || name.includes("\0"))
      throw invalid(
        variable,
        `Expected a name of up to ${MAX_NAME_LENGTH} characters, with no NUL`,
      );
    const type = checkType(part, head, rules);
    const maxBytes = findMaxBytes(rules);
    const minBytes = Math.max(...rules.map(({ minBytes = 0 }) => minBytes));
    let size = head.length;
    async function* countPieces(): AsyncGenerator<Uint8Array> {
      if (size > maxBytes) throw tooLarge(variable, maxBytes);
      yield head;
      for await (const piece of body) {
        size += piece.length;
        if (size > maxBytes) throw tooLarge(variable, maxBytes);
        yield piece;
      }
      if (size < minBytes)
        throw invalid(variable, `Expected a file of at least ${printSize(minBytes)}`);
    }
    const key = createFileKey();
    this.keys.set(variable, key);
    await this.storage.write(key, countPieces()).catch((error) => {
      throw toStorageError(error, this.storage);
    });
    return Object.freeze({ key, name, type, size });
  }

  /** If its bytes are still arriving, it fails with `reason`. */
  close(reason = badRequest("The upload has ended.")): void {
    this.source.close(reason);
  }

  finish(kept: string[]): Promise<void> {
    this.finishing ??= this.removeAllBut(kept).finally(() => this.host.noteEnd(this));
    return this.finishing;
  }

  private async removeAllBut(kept: string[]): Promise<void> {
    this.close();
    await this.receiving;
    for (const [variable, key] of this.keys) {
      if (kept.includes(variable)) continue;
      await this.storage.remove(key).catch((error) => {
        this.host.log.notice(`Left ${key} for squeal files prune: ${messageOf(error)}`, "warn");
      });
    }
  }
}

export function toStorageError(error: unknown, { description }: Storage): RequestError {
  if (error instanceof RequestError) return error;
  const because = `The storage at ${description} failed: ${messageOf(error)}`;
  return new RequestError("UNAVAILABLE", { because, cause: error });
}
