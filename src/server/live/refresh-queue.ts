import type { Feed } from "./feed.ts";
import type { Subscription } from "./subscription.ts";

/** A change with many subscribers must leave room in the server's queue for ordinary requests. */
const MAX_WORKERS = 32;

/** One feed's subscriptions that wait to be refreshed, and how many workers serve them. */
interface Line {
  waiting: Set<Subscription>;
  workers: number;
}

/** Refreshes stale subscriptions, only so many at a time. */
export class RefreshQueue {
  private readonly lines = new WeakMap<Feed, Line>();
  private workers = 0;

  add(subscription: Subscription): void {
    const line = this.lines.get(subscription.feed) ?? { waiting: new Set(), workers: 0 };
    this.lines.set(subscription.feed, line);
    line.waiting.add(subscription);
    // Every feed gets one worker, even while the subscribers of a slow one keep all the others.
    if (this.workers < MAX_WORKERS || line.workers === 0) void this.work(line);
  }

  delete(subscription: Subscription): void {
    this.lines.get(subscription.feed)?.waiting.delete(subscription);
  }

  private async work(line: Line): Promise<void> {
    this.workers++;
    line.workers++;
    for (const subscription of line.waiting) {
      line.waiting.delete(subscription);
      if (this.workers < MAX_WORKERS && line.waiting.size > 0) void this.work(line);
      await subscription.refresh();
    }
    line.workers--;
    this.workers--;
  }
}
