import { parseRate } from "../../language/built-in-scopes.ts";
import { type Entry, scopeLines, splitScopeLine } from "../../model/whitelist/entry.ts";
import type { ScopeUse } from "./registry.ts";

const isRateLimit = ({ name }: ScopeUse): boolean => name === "rateLimit";

/** `5/1h` and `5/60m` are one limit. */
const describeLimit = ({ allowance, argument }: ScopeUse): string =>
  JSON.stringify([allowance, parseRate(argument)]);

/**
 * Decides which whitelist entries count against the same `@rateLimit`. A query's allowance goes by
 * its name, which outlasts a change to its SQL. An entry of a kept release draws on the allowance
 * of today's query.
 */
export class RateAllowances {
  /** Of entries with one hash, only the first is served. */
  private readonly served = new Map<string, Entry>();
  /** Today's entries, by a name that they have or once had. */
  private readonly byName = new Map<string, Set<Entry>>();

  constructor(today: Entry[], kept: Entry[]) {
    for (const entry of today) if (!this.served.has(entry.hash)) this.served.set(entry.hash, entry);
    const names = new Set(today.map(({ name }) => name));
    // A kept entry whose hash is still served, under another name, is a query that was renamed.
    const formerlyNamed = kept.filter((entry) => !names.has(entry.name));
    for (const { name, hash } of [...today, ...formerlyNamed]) {
      const current = this.served.get(hash);
      if (!current) continue;
      const entries = this.byName.get(name) ?? new Set<Entry>();
      entries.add(current);
      this.byName.set(name, entries);
    }
  }

  /**
   * The entry's scopes, with each `@rateLimit` tied to its allowance. A kept entry also gets
   * today's limits.
   */
  assign(entry: Entry, uses: ScopeUse[]): ScopeUse[] {
    const current = this.served.get(entry.hash);
    const successors = current ? [current] : [...(this.byName.get(entry.name) ?? [])];
    const allowance = successors[0] ? this.nameAllowance(successors[0]) : entry.name;
    const own = uses.map((use) => (isRateLimit(use) ? { ...use, allowance } : use));
    if (current) return own;

    const missing = new Map(
      successors.flatMap((one) => this.listLimits(one)).map((use) => [describeLimit(use), use]),
    );
    for (const use of own.filter(isRateLimit)) missing.delete(describeLimit(use));
    return [...own, ...missing.values()];
  }

  private listLimits(entry: Entry): ScopeUse[] {
    const limits = scopeLines(entry).map(splitScopeLine).filter(isRateLimit);
    return limits.map((use) => ({ ...use, allowance: this.nameAllowance(entry) }));
  }

  /** Different queries in two folders may have one name, and each has its own allowance. */
  private nameAllowance({ name, hash }: Entry): string {
    return this.byName.get(name)?.size === 1 ? name : `${name} ${hash}`;
  }
}
