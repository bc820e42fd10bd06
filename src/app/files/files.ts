import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DEFAULT_STORAGE } from "../../config/app-settings.ts";
import { RequestError } from "../../model/request-error.ts";
import type { FileService, Upload } from "../../server/files.ts";
import type { Bodies } from "../../server/http/bodies.ts";
import type { Exchange } from "../../server/http/exchange.ts";
import type { Responses } from "../../server/http/responses.ts";
import type { Log } from "../../server/log.ts";
import type { AppHost, AppState, Feature } from "../app.ts";
import { type FoundFile, findFile, openFile, sendFile } from "./download.ts";
import { FolderStorage } from "./folder.ts";
import { fromBlobs, readMultipart } from "./sources.ts";
import { openStorage, type Storage } from "./storage.ts";
import { FileUpload, toStorageError, type UploadHost } from "./upload.ts";

/** How long interrupted uploads get to remove their files. */
const CLEAR_UP_MS = 5000;
/** Each upload has a place in the request queue, and this leaves half of those to other calls. */
const UPLOADS_TO_FOLDER = 500;
/** Each of these may have a part in memory too. */
const UPLOADS_TO_BUCKET = 100;

/** Uploads and `:file` reads. */
export class Files implements Feature, FileService, UploadHost {
  readonly log: Log;
  storage!: Storage;
  private readonly host: AppHost;
  private settings = { ...DEFAULT_STORAGE, uploadsAtOnce: 0 };
  /** Those that scopes have let in, until their files are kept or removed. */
  private readonly uploads = new Set<FileUpload>();
  /** Under `squeal test`, files go here, and never to the project's storage. */
  private testFolder: string | undefined;

  constructor(host: AppHost) {
    this.host = host;
    this.log = host.pipeline.log;
  }

  async update({ config }: Pick<AppState, "config">): Promise<void> {
    const { command, pipeline, rehearsal } = this.host;
    if (command === "test") this.testFolder ??= await mkdtemp(join(tmpdir(), "squeal-files-"));
    this.storage = this.testFolder ? new FolderStorage(this.testFolder) : openStorage(config);
    const { storage } = config.settings;
    const uploadsAtOnce = storage?.s3 ? UPLOADS_TO_BUCKET : UPLOADS_TO_FOLDER;
    this.settings = { ...DEFAULT_STORAGE, uploadsAtOnce, ...storage };
    pipeline.files = this;
    if (rehearsal) rehearsal.files = this;
  }

  async readUpload(
    request: Request,
    bodies: Bodies,
    complete = (variables: unknown): unknown => variables,
  ): Promise<Upload> {
    const limits = { ...this.host.pipeline.limits, stallMs: this.settings.stallMs };
    return new FileUpload(this, await readMultipart(request, bodies, limits, complete));
  }

  createUpload(readVariables: () => unknown, files: ReadonlyMap<string, Blob>): Upload {
    return new FileUpload(this, fromBlobs(readVariables, files));
  }

  send(answer: string, exchange: Exchange, responses: Responses): Promise<Response> {
    return this.withFile(answer, (storage, file) => sendFile(storage, file, exchange, responses));
  }

  open(answer: string): Promise<Response> {
    return this.withFile(answer, openFile);
  }

  private async withFile(
    answer: string,
    respond: (storage: Storage, file: FoundFile) => Promise<Response>,
  ): Promise<Response> {
    const { storage } = this;
    try {
      const file = await findFile(storage, answer);
      if (!file) throw new RequestError("NOT_FOUND", { shown: "There is no such file." });
      return await respond(storage, file);
    } catch (error) {
      throw toStorageError(error, storage);
    }
  }

  noteStart(upload: FileUpload): void {
    if (this.uploads.size >= this.settings.uploadsAtOnce)
      throw new RequestError("UNAVAILABLE", { because: "Too many uploads are under way." });
    this.uploads.add(upload);
  }

  noteEnd(upload: FileUpload): void {
    this.uploads.delete(upload);
  }

  private async waitForUploads(limitMs: number): Promise<void> {
    const giveUpAt = performance.now() + limitMs;
    while (this.uploads.size > 0 && performance.now() < giveUpAt) await Bun.sleep(10);
  }

  /** Uploads get as long as other requests. Those that are still arriving then leave nothing. */
  async stop(): Promise<void> {
    await this.waitForUploads(this.host.pipeline.limits.shutdownMs);
    for (const upload of this.uploads)
      upload.close(new RequestError("UNAVAILABLE", { because: "The server is stopping." }));
    await this.waitForUploads(CLEAR_UP_MS);
    if (this.testFolder) await rm(this.testFolder, { recursive: true, force: true });
  }
}
