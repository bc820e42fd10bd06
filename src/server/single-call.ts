import { ConnectionLost, DatabaseError } from "../database/connection.ts";
import type { RequestError } from "../model/request-error.ts";
import type { Call } from "./call.ts";
import { mayGroupWrite, runGroupedWrite } from "./grouped-write.ts";
import { OneTripWrite } from "./one-trip-write.ts";
import type { Pipeline } from "./pipeline.ts";
import type { SessionOptions } from "./sessions/options.ts";
import type { Session } from "./sessions/session.ts";
import type { Task } from "./sessions/sessions.ts";
import type { Outcome } from "./values/results.ts";
import { listWrites, type Work } from "./work.ts";

/** One call in a session of its own. `Sessions.run` calls these methods, in this order. */
export class SingleCall implements Task<string> {
  readonly options: SessionOptions;
  readonly retryWithinMs: number;
  private readonly pipeline: Pipeline;
  private readonly call: Call;
  private work!: Work;

  constructor(pipeline: Pipeline, call: Call) {
    this.pipeline = pipeline;
    this.call = call;
    this.options = call.sessionOptions;
    this.retryWithinMs = call.query.timeoutMs ?? pipeline.limits.statementMs;
  }

  /** Runs `beforeExecute`, and binds the variables that it leaves. */
  async prepare(session: Session): Promise<void> {
    this.call.holdHeaders();
    this.work = await this.call.prepare(session);
  }

  /** Runs the statements beside `duringExecute`, then `afterExecute`, and commits last. */
  async attempt(session: Session): Promise<string> {
    const { pipeline, call, work } = this;
    if (call.isRead) return call.complete(session, this.read(session));
    if (pipeline.driver.undoesAnyStatement && mayGroupWrite(pipeline, session, work)) {
      const grouped = await runGroupedWrite(pipeline, session, call, work);
      if (grouped !== undefined) return grouped;
    }
    const oneTrip = OneTripWrite.create(pipeline, session, work);
    const committed = oneTrip && (await oneTrip.run(call.exchange));
    if (committed) return call.complete(session, Promise.resolve(committed));
    const answer = await call.complete(session, pipeline.executor.run(session, work));
    await pipeline.commit(session, listWrites(work), call.exchange);
    return answer;
  }

  succeed(session: Session): Promise<void> | undefined {
    return this.work.rowCounts && this.call.finishUpload(session, this.work);
  }

  /** Runs `afterError`, if anything above has failed for good. */
  fail(thrown: unknown): Promise<RequestError> {
    return this.call.fail(thrown);
  }

  /** A read may go to a replica, and gives its connection back before its scopes see the rows. */
  private async read(session: Session): Promise<Outcome> {
    const { pipeline, call, work } = this;
    // A standby cannot run a serializable transaction.
    const mayUseReplica = pipeline.driver.replicas !== undefined && !this.options.isolation;
    const isOnReplica = mayUseReplica && session.preferReplica(call.exchange.position);
    try {
      const outcome = await pipeline.executor.run(session, work);
      session.release();
      return outcome;
    } catch (error) {
      if (!isOnReplica || session.stopped || !this.isReplicaFault(error)) throw error;
      session.release();
      session.preferPrimary();
      return pipeline.executor.run(session, work).finally(() => session.release());
    }
  }

  /** True if a read that failed on a replica should be retried on the primary. */
  private isReplicaFault(error: unknown): boolean {
    if (!(error instanceof DatabaseError)) return error instanceof ConnectionLost;
    return this.pipeline.driver.replicas?.isReplicaFault(error) === true;
  }
}
