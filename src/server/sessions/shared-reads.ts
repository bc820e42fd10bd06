import type { BoundStatement, Connection, ScannableResult } from "../../database/connection.ts";
import type { Pool, Waiter } from "../../database/pool.ts";
import type { Pace } from "./pace.ts";

/**
 * The most reads in a group, and how long the database lets each one run. Their product is the
 * longest that some callers' reads can hold up another's, since no read is in a group twice.
 */
const MAX_READS = 12;
const TIMEOUT_MS = 25;
const MAX_BYTES = 2 * 1024 * 1024;
/** Work that takes longer than this is better spread over the pool's connections. */
const WORTH_SPREADING_MS = 1;

/** A read that waits in a group. If it is left alone there, `grant` gives it the connection. */
export interface Member extends Waiter {
  readonly read: BoundStatement;
  readonly pace: Pace;
  /** The group has a connection, and has been sent. */
  start(): void;
  /** With no result, the read must run again on a connection of its own. */
  finish(result: ScannableResult | undefined): void;
}

/** How many statements have gone each way, for the metrics. */
export interface PathCounts {
  shared: number;
  rerun: number;
  oneTrip: number;
}

/** Reads that borrow one connection together, and take one round trip. */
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

  /** Asks the pool for a connection. More reads may join while it waits. */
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
    const { members, counts } = this;
    for (const member of members) member.start();
    const reads = members.map(({ read }) => read);
    const startedAt = performance.now();
    const shared = await connection.pipelining?.runShared(reads, TIMEOUT_MS, MAX_BYTES);
    const results = shared?.results ?? [];
    const eachMs = (performance.now() - startedAt) / members.length;
    this.pool.release(connection);

    counts.shared += results.length;
    counts.rerun += members.length - results.length;
    if (shared?.overran) members[results.length]?.pace.bar();
    for (const [index, member] of members.entries()) {
      if (results.length === members.length) member.pace.noteRun(eachMs);
      member.finish(results[index]);
    }
  }
}

/** Gathers into groups the quick reads that arrive together, or that wait together for one pool. */
export class SharedReads {
  private readonly pool: Pool;
  private readonly counts: PathCounts;
  private group: Group | undefined;

  constructor(pool: Pool, counts: PathCounts) {
    this.pool = pool;
    this.counts = counts;
  }

  /** `load` is the number of requests under way. Returns where the member can withdraw. */
  join(member: Member, load: number): Pick<Pool, "withdraw"> {
    if (!this.group?.isOpen) {
      this.group = new Group(this.pool, this.counts);
      // By then, every request that the event loop has in hand has had its turn.
      setImmediate(this.group.ask);
    }
    const { group } = this;
    const size = group.members.push(member);
    group.costMs += member.pace.costMs;
    const hasFairShare = group.costMs > WORTH_SPREADING_MS && size * this.pool.size >= load;
    if (size === MAX_READS || hasFairShare) {
      this.group = undefined;
      // The member learns of its group first, and of its connection only then.
      queueMicrotask(group.ask);
    }
    return group;
  }
}
