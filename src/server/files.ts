import type { FileRules } from "../language/file-type.ts";
import { has } from "../model/compiled-query.ts";
import { internal } from "../model/request-error.ts";
import type { Bodies } from "./http/bodies.ts";
import type { Exchange } from "./http/exchange.ts";
import type { NetworkPolicy } from "./http/network.ts";
import type { Responses } from "./http/responses.ts";
import type { ServedQuery } from "./served-query.ts";
import type { Work } from "./work.ts";

// What the pipeline needs of uploads and stored files. src/app/files supplies it.

export interface FileVariable {
  isOptional: boolean;
  /** Its own, and for a kept query, today's too. A file must pass them all. */
  rules: FileRules[];
}

/** A file whose bytes are all in storage. Scopes see it as the variable's value. */
export interface StoredFile {
  readonly key: string;
  readonly name: string;
  readonly type: string;
  readonly size: number;
}

/** Variables that come with files. `Pipeline.run` takes one in place of plain variables. */
export abstract class Upload {
  /** Gives a new copy of the other variables each time. */
  abstract readVariables(): unknown;
  /** Reads the files into storage. Once it returns, they would survive a crash. */
  abstract receive(expected: ServedQuery["files"]): Promise<ReadonlyMap<string, StoredFile>>;
  /** Stops reading, and lets go of the request. Whoever made it must call this in the end. */
  abstract close(): void;
  /** Stops reading, and removes the files of all variables but these. It never throws. */
  abstract finish(kept: string[]): Promise<void>;
}

export interface FileService {
  /** Reads a multipart body as far as its first file. `complete` may add to its variables. */
  readUpload(
    request: Request,
    bodies: Bodies,
    complete?: (variables: unknown) => unknown,
  ): Promise<Upload>;
  /** For files that the project's own code, or a tool, already has. */
  createUpload(readVariables: () => unknown, files: ReadonlyMap<string, Blob>): Upload;
  /** Turns the answer of a `:file` read, `{"data":…}`, into the file's bytes. */
  send(answer: string, exchange: Exchange, responses: Responses): Promise<Response>;
  /** As `send`, for the project's own code. It always has the whole file. */
  open(answer: string): Promise<Response>;
}

export function requireFiles({ files }: { files: FileService | undefined }): FileService {
  if (!files) throw internal("No storage is open.");
  return files;
}

/** Any other query insists on JSON. */
export const isUpload = ({ files }: ServedQuery, request: Request): boolean =>
  files.size > 0 &&
  /^\s*multipart\/form-data\s*(;|$)/i.test(request.headers.get("content-type") ?? "");

/**
 * An `<img>` or a link sends no Origin, so for a `:file` read, a listed origin's page is known by
 * its Referer. No page can name another origin there.
 */
export function isFileForListedPage(
  { entry }: ServedQuery,
  { method, headers }: Request,
  network: NetworkPolicy,
): boolean {
  if (!has(entry, "file") || method === "POST" || headers.has("origin")) return false;
  return network.lists(URL.parse(headers.get("referer") ?? "")?.origin ?? null);
}

/** Whether the statements that have run may have put a file's key in the database. */
export function mayHaveStored({ query, plan, rowCounts = [] }: Work, variable: string): boolean {
  const key = `${variable}.key`;
  const isCounted = !plan.rewritten && query.parameters.get(key)?.storedPerRow === true;
  return plan.statements.some(({ sql }, index) => {
    const hasKey = sql.slots.some((slot) => slot.variable === key);
    return hasKey && !(isCounted && rowCounts[index] === 0);
  });
}
