import { resolve } from "node:path";
import { fail } from "../../base/diagnostics.ts";
import { DEFAULT_STORAGE } from "../../config/app-settings.ts";
import type { Config } from "../../config/config.ts";
import { BucketStorage } from "./bucket.ts";
import { FolderStorage } from "./folder.ts";

export interface ListedFile {
  key: string;
  size: number;
  modifiedAt: number;
}

/** A place for files. A key is always in Squeal's own format, and its bytes never change. */
export interface Storage {
  /** For messages. It has no secret. */
  readonly description: string;
  /** Once it returns, the file would survive a crash. If it throws, `remove` clears up. */
  write(key: string, pieces: AsyncIterable<Uint8Array>): Promise<void>;
  /** Undefined if there is no such file. */
  findSize(key: string): Promise<number | undefined>;
  /** The bytes from `start` up to `end`, as a body that is read no faster than it is sent. */
  read(key: string, start: number, end: number): Promise<Blob | Uint8Array | ReadableStream>;
  /** It is no error if the file is not there. */
  remove(key: string): Promise<void>;
  /** Leaves out whatever is not Squeal's. */
  list(): AsyncIterable<ListedFile>;
}

export function openStorage(config: Config): Storage {
  config.requireEnvironment("storage");
  const { dir, s3 } = config.settings.storage ?? {};
  if (!s3) return new FolderStorage(resolve(config.root, dir ?? DEFAULT_STORAGE.dir));
  if (dir === undefined) return new BucketStorage(s3);
  const message = "Files are kept either in a folder or in a bucket.";
  return fail(
    config.file.spanAt(["storage", "dir"]),
    "config-invalid",
    message,
    "Remove dir or s3.",
  );
}
