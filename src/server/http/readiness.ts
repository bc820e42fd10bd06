import { RequestError, toRequestError } from "../errors.ts";
import type { Pipeline } from "../pipeline.ts";
import type { Session } from "../session.ts";

const TIMEOUT_MS = 2000;
/** Anyone can ask, so that must not open a connection each time. */
const PROBE_EVERY_MS = 1000;

const ping = (session: Session): Promise<unknown> =>
  session.open(false).then(() => session.run("SELECT 1"));

/** Whether the database answers. A busy pool is no reason to leave a load balancer. */
export class Readiness {
  private readonly pipeline: Pipeline;
  private probe: Promise<void> | undefined;

  constructor(pipeline: Pipeline) {
    this.pipeline = pipeline;
  }

  /** Throws if it does not. */
  async check(): Promise<void> {
    const { pool } = this.pipeline.database;
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(
      late.reject,
      TIMEOUT_MS,
      new Error("Postgres did not answer in time."),
    );
    let session: Session | undefined;
    try {
      if (pool.counts.busy < pool.size)
        session = this.pipeline.openSession({ writes: false, timeoutMs: TIMEOUT_MS });
      await Promise.race([session ? ping(session) : this.probeApart(), late.promise]);
    } catch (cause) {
      throw new RequestError("UNAVAILABLE", { because: toRequestError(cause).message });
    } finally {
      clearTimeout(timer);
      session?.end();
    }
  }

  private probeApart(): Promise<void> | undefined {
    const forget = (): void => {
      this.probe = undefined;
    };
    this.probe ??= this.pipeline.database
      .probe?.()
      .finally(() => void setTimeout(forget, PROBE_EVERY_MS).unref());
    return this.probe;
  }
}
