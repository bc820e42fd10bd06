import { RequestError } from "../../model/request-error.ts";
import { hungUp } from "../../server/errors.ts";

/** A sender must bring this much in each `stallMs`, so that a trickle cannot hold a place. */
const PROGRESS_BYTES = 16 * 1024;
/** `squeal files prune` takes a file of a day's age that no row names for abandoned. */
const LONGEST_MS = 12 * 60 * 60 * 1000;

const stalled = (): RequestError =>
  new RequestError("TIMEOUT", { shown: "The upload is too slow, or has stalled.", status: 408 });

/** Reads an upload's bytes, and gives up on a sender that has stalled. */
export class RequestBody {
  private readonly reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  private readonly stallMs: number;
  private readonly startedAt = performance.now();
  /** These two count from the last progress. Time spent on scopes or storage is not the sender's. */
  private waitedMs = 0;
  private bytes = 0;
  private closeReason: RequestError | undefined;

  constructor(request: Request, stallMs: number) {
    this.reader = request.body?.getReader();
    this.stallMs = stallMs;
  }

  async read(): Promise<Uint8Array | undefined> {
    const askedAt = performance.now();
    if (askedAt - this.startedAt > LONGEST_MS) this.close(stalled());
    const timer = setTimeout(() => this.close(stalled()), this.stallMs - this.waitedMs);
    const result = await this.reader?.read().catch(() => this.close(hungUp()));
    clearTimeout(timer);
    if (this.closeReason) throw this.closeReason;
    this.waitedMs += performance.now() - askedAt;
    this.bytes += result?.value?.length ?? 0;
    if (this.bytes >= PROGRESS_BYTES) [this.bytes, this.waitedMs] = [0, 0];
    return result?.value;
  }

  /** Any read, now or later, throws `reason`. */
  close(reason: RequestError): undefined {
    this.closeReason ??= reason;
    this.reader?.cancel().catch(() => undefined);
  }
}
