const MAX_WINDOWS = 100_000;

export interface Count {
  count: number;
  remainingMs: number;
}

/** Counters that several processes share. */
export interface SharedCounter {
  /** Undefined while they cannot be reached. */
  count(key: string, windowMs: number): Promise<Count | undefined>;
}

interface Window {
  count: number;
  endsAt: number;
}

/**
 * Counts in two generations, so that memory is bounded and a caller who keeps calling is never
 * forgotten.
 */
export class RateWindows {
  private recent = new Map<string, Window>();
  private older = new Map<string, Window>();

  count(key: string, windowMs: number): Count {
    const now = performance.now();
    const known = this.recent.get(key) ?? this.older.get(key);
    const window = known && known.endsAt > now ? known : { count: 0, endsAt: now + windowMs };
    this.recent.set(key, window);
    if (this.recent.size >= MAX_WINDOWS / 2) {
      this.older = this.recent;
      this.recent = new Map();
    }
    window.count++;
    return { count: window.count, remainingMs: window.endsAt - now };
  }
}
