import type {
  Connection,
  ResultWatcher,
  SharedOutcome,
  Sharing,
  Usage,
  WholeTransaction,
} from "../../database/connection.ts";
import type { Pool, Waiter } from "../../database/pool.ts";
import type { Member } from "./groups.ts";
import { Lease } from "./lease.ts";
import type { SessionHost } from "./options.ts";
import type { Pace } from "./pace.ts";

/** The session that a claim belongs to. */
export interface Claimant extends ResultWatcher, Usage {
  /** The wait is over, and the statement's own time starts. */
  restartClock(): void;
  /** Its statement is about to be sent, on a connection that its group has borrowed. */
  noteShared(connection: Connection): void;
}

/** A session's hold on a connection, or its place in the queue for one. */
export class Claim {
  lease: Lease | undefined;
  /** Where the next connection comes from, if not from the primary. */
  replica: Pool | undefined;
  /** When it will have waited too long. Undefined unless it is waiting. */
  waitsUntil: number | undefined;
  private readonly host: SessionHost;
  private readonly owner: Claimant;
  private place: { queue: Pick<Pool, "withdraw">; waiter: Waiter } | undefined;

  constructor(host: SessionHost, owner: Claimant) {
    this.host = host;
    this.owner = owner;
  }

  private get pool(): Pool {
    const { pool, writePool } = this.host.driver;
    return this.replica ?? (this.owner.writes && writePool ? writePool : pool);
  }

  /** Makes sure of a lease. It returns a promise only if it has to wait. */
  connect(urgent: boolean | undefined): Promise<unknown> | undefined {
    if (this.lease) return undefined;
    const { pool } = this;
    const idle = pool.take();
    if (idle) {
      this.lease = new Lease(pool, idle, this.owner);
      return undefined;
    }
    return new Promise((resolve, refuse) => {
      const waiter = { grant: this.createGrant(pool, resolve), refuse };
      this.startWaiting(pool, waiter);
      pool.wait(waiter, urgent);
    });
  }

  /** Sends a statement with others. If it finds none, it gives undefined, and has a lease. */
  share(sharing: Sharing, whole: WholeTransaction, pace: Pace): Promise<SharedOutcome | undefined> {
    const { grouping, watchdog } = this.host;
    const { pool } = this;
    return new Promise((finish, refuse) => {
      const start = (connection: Connection): void => {
        this.stopWaiting();
        this.owner.noteShared(connection);
      };
      const grant = this.createGrant(pool, finish);
      const member: Member = { sharing, whole, pace, grant, refuse, start, finish };
      this.startWaiting(grouping.join(pool, member, watchdog.load), member);
    });
  }

  private createGrant(pool: Pool, done: (nothing: undefined) => void): Waiter["grant"] {
    return (connection) => {
      this.lease = new Lease(pool, connection, this.owner);
      this.stopWaiting();
      done(undefined);
    };
  }

  private startWaiting(queue: Pick<Pool, "withdraw">, waiter: Waiter): void {
    this.waitsUntil = performance.now() + this.host.limits.connectionWaitMs;
    this.place = { queue, waiter };
  }

  private stopWaiting(): void {
    this.place = undefined;
    this.waitsUntil = undefined;
    this.owner.restartClock();
  }

  /** Gives everything up. An open transaction is rolled back, and a wait fails with `reason`. */
  release(reason?: Error): void {
    const { lease, place } = this;
    this.lease = undefined;
    this.place = undefined;
    this.waitsUntil = undefined;
    if (reason) place?.waiter.refuse(reason);
    place?.queue.withdraw(place.waiter);
    lease?.end(this.owner);
  }
}
