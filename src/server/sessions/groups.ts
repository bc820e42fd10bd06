import type {
  Connection,
  SharedLimits,
  SharedOutcome,
  Sharing,
  WholeTransaction,
} from "../../database/connection.ts";
import type { Pool, Waiter } from "../../database/pool.ts";
import type { Pace } from "./pace.ts";

/**
 * The most statements in a group. No statement is in a group twice, so this times `timeoutMs` is
 * the longest that some callers' statements can hold up another's.
 */
const MAX_SIZE = 12;
export const SHARED_LIMITS: SharedLimits = { timeoutMs: 25, bytesEach: 256 * 1024 };
/** Statements that together take longer than this are better spread over the pool's connections. */
const WORTH_SPREADING_MS = 3;

/** A statement that waits in a group. If it is left alone there, `grant` gives it the connection. */
export interface Member extends Waiter {
  readonly sharing: Sharing;
  readonly whole: WholeTransaction;
  readonly pace: Pace;
  /** The group is about to be sent on this connection. */
  start(connection: Connection): void;
  finish(outcome: SharedOutcome): void;
}

/** How many statements have gone each way, for the metrics. */
interface PathCounts {
  shared_read: number;
  shared_write: number;
  shared_commit: number;
  one_trip_write: number;
  /** It left its group without a result, and ran alone. */
  rerun: number;
}

const PATHS = { reads: "shared_read", writes: "shared_write", commit: "shared_commit" } as const;

/** Statements that borrow one connection together, and take one round trip. */
class Group implements Waiter {
  readonly members: Member[] = [];
  costMs = 0;
  /** False once it has had its connection, or been refused one. */
  isOpen = true;
  private hasAsked = false;
  private readonly pool: Pool;
  private readonly counts: PathCounts;

  constructor(pool: Pool, counts: PathCounts) {
    this.pool = pool;
    this.counts = counts;
  }

  /** Asks the pool for a connection. More statements may join while it waits. */
  ask = (): void => {
    if (this.hasAsked || !this.isOpen) return;
    this.hasAsked = true;
    const idle = this.pool.take();
    if (idle) this.grant(idle);
    else this.pool.wait(this);
  };

  withdraw(member: Waiter): void {
    const index = this.members.indexOf(member as Member);
    if (!this.isOpen || index === -1) return;
    this.members.splice(index, 1);
    if (this.members.length > 0) return;
    this.isOpen = false;
    this.pool.withdraw(this);
  }

  refuse(error: Error): void {
    this.isOpen = false;
    for (const member of this.members) member.refuse(error);
  }

  grant(connection: Connection): void {
    this.isOpen = false;
    if (this.members.length === 1) this.members[0]?.grant(connection);
    else void this.run(connection);
  }

  private async run(connection: Connection): Promise<void> {
    const { members, pool, counts } = this;
    for (const member of members) member.start(connection);
    const { sharing } = members[0] as Member;
    const wholes = members.map(({ whole }) => whole);
    const startedAt = performance.now();
    const outcomes = (await connection.pipelining?.runShared(sharing, wholes, SHARED_LIMITS)) ?? [];
    const eachMs = (performance.now() - startedAt) / members.length;
    pool.release(connection);

    const hasOverrun = outcomes.includes("overran");
    for (let index = 0; index < members.length; index++) {
      const member = members[index] as Member;
      const outcome = outcomes[index] ?? "not run";
      if (outcome === "overran") member.pace.bar();
      if (typeof outcome === "string") counts.rerun++;
      else counts[PATHS[sharing]]++;
      if (!hasOverrun && typeof outcome === "object" && "result" in outcome)
        member.pace.noteRun(outcome.result.durationMs ?? eachMs);
      member.finish(outcome);
    }
  }
}

/** Gathers into groups the quick statements that arrive together, or that wait together. */
export class Grouping {
  readonly counts: PathCounts = {
    shared_read: 0,
    shared_write: 0,
    shared_commit: 0,
    one_trip_write: 0,
    rerun: 0,
  };
  /** The group of each kind that is taking members, by pool. */
  private readonly forming: Record<Sharing, Map<Pool, Group | undefined>> = {
    reads: new Map(),
    writes: new Map(),
    commit: new Map(),
  };

  private readonly writesPerCommit: number;

  constructor(writesPerCommit = MAX_SIZE) {
    this.writesPerCommit = writesPerCommit;
  }

  /** `load` is the number of requests under way. Returns where the member can withdraw. */
  join(pool: Pool, member: Member, load: number): Pick<Pool, "withdraw"> {
    const forming = this.forming[member.sharing];
    let group = forming.get(pool);
    if (!group?.isOpen) {
      group = new Group(pool, this.counts);
      forming.set(pool, group);
      // By then, every request that the event loop has in hand has had its turn.
      setImmediate(group.ask);
    }
    const size = group.members.push(member);
    group.costMs += member.pace.costMs;
    // Each commit waits for the disk in turn, while commits on several connections share one wait.
    const isWorthSpreading = member.sharing === "writes" || group.costMs > WORTH_SPREADING_MS;
    const isFull = size === (member.sharing === "commit" ? this.writesPerCommit : MAX_SIZE);
    if (isFull || (isWorthSpreading && size * pool.size >= load)) {
      forming.set(pool, undefined);
      // The member learns of its group first, and of its connection only then.
      queueMicrotask(group.ask);
    }
    return group;
  }
}
