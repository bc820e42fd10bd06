import { RequestError } from "../../model/request-error.ts";
import { toRequestError } from "../errors.ts";
import type { Pipeline } from "../pipeline.ts";
import type { Session } from "../sessions/session.ts";

const TIMEOUT_MS = 2000;
/** Anyone can ask, so that must not open a connection each time. */
const PROBE_EVERY_MS = 1000;

async function ping(session: Session): Promise<void> {
  await session.open(false);
  await session.use((connection) => connection.ping());
}

/** Whether the database answers. A busy pool is no reason to leave a load balancer. */
export class Readiness {
  private readonly pipeline: Pipeline;
  private probe: Promise<void> | undefined;

  constructor(pipeline: Pipeline) {
    this.pipeline = pipeline;
  }

  /** Throws if it does not. */
  async check(): Promise<void> {
    const { pool, title } = this.pipeline.driver;
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(
      late.reject,
      TIMEOUT_MS,
      new Error(`${title} did not answer in time.`),
    );
    try {
      const hasFreeConnection = pool.counts.busy < pool.size;
      await (hasFreeConnection
        ? this.pipeline.sessions.run({
            options: { writes: false, timeoutMs: TIMEOUT_MS },
            attempt: (session) => Promise.race([ping(session), late.promise]),
          })
        : Promise.race([this.probeOutsidePool(), late.promise]));
    } catch (cause) {
      throw new RequestError("UNAVAILABLE", { because: toRequestError(cause).message });
    } finally {
      clearTimeout(timer);
    }
  }

  private probeOutsidePool(): Promise<void> | undefined {
    const forget = (): void => {
      this.probe = undefined;
    };
    this.probe ??= this.pipeline.driver
      .probe?.()
      .finally(() => void setTimeout(forget, PROBE_EVERY_MS).unref());
    return this.probe;
  }
}
