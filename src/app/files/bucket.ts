import type { Settings } from "../../config/settings.ts";
import { isFileKey } from "../../model/file-key.ts";
import type { ListedFile, Storage } from "./storage.ts";

type BucketSettings = NonNullable<NonNullable<Settings["storage"]>["s3"]>;

/** The smallest part that S3 takes. An upload has about two of them in memory. */
const PART_BYTES = 5 * 2 ** 20;
/** Up to this size, a file is sent in one piece, and so with its length. */
const SMALL_BYTES = 2 ** 20;

/** Keeps files in a bucket of S3, or of any service that speaks its protocol. */
export class BucketStorage implements Storage {
  readonly description: string;
  private readonly client: Bun.S3Client;
  private readonly prefix: string;

  constructor({ prefix = "", ...options }: BucketSettings) {
    this.client = new Bun.S3Client(options);
    this.prefix = prefix.replace(/^\/+/, "");
    this.description = `s3://${options.bucket}/${this.prefix}`;
  }

  private file(key: string): Bun.S3File {
    return this.client.file(this.prefix + key);
  }

  async write(key: string, pieces: AsyncIterable<Uint8Array>): Promise<void> {
    const type = "application/octet-stream";
    const writer = this.file(key).writer({ partSize: PART_BYTES, queueSize: 1, type });
    let unsent = 0;
    try {
      for await (const piece of pieces) {
        await writer.write(piece);
        unsent += piece.length;
        if (unsent < PART_BYTES) continue;
        await writer.flush();
        unsent -= PART_BYTES;
      }
    } catch (error) {
      // Ending with an error abandons the parts that have been sent.
      await Promise.try(() => writer.end(error as Error)).catch(() => undefined);
      throw error;
    }
    await writer.end();
  }

  async findSize(key: string): Promise<number | undefined> {
    try {
      return (await this.file(key).stat()).size;
    } catch (error) {
      if ((error as { code?: string }).code === "NoSuchKey") return undefined;
      throw error;
    }
  }

  async read(key: string, start: number, end: number): Promise<Uint8Array | ReadableStream> {
    if (start === end) return new Uint8Array();
    const range = this.file(key).slice(start, end);
    return end - start <= SMALL_BYTES ? range.bytes() : range.stream();
  }

  remove(key: string): Promise<void> {
    return this.file(key).delete();
  }

  async *list(): AsyncGenerator<ListedFile> {
    let continuationToken: string | undefined;
    do {
      const page = await this.client.list({ prefix: `${this.prefix}f_`, continuationToken });
      for (const { key: path, size = 0, lastModified = "" } of page.contents ?? []) {
        const key = path.slice(this.prefix.length);
        if (isFileKey(key)) yield { key, size, modifiedAt: Date.parse(lastModified) };
      }
      continuationToken = page.isTruncated ? page.nextContinuationToken : undefined;
    } while (continuationToken);
  }
}
