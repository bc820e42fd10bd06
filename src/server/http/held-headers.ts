/** One `ctx.set` or `ctx.cookies.set`. */
export interface HeaderChange {
  name: string;
  values: string[];
  replaces: boolean;
}

/**
 * Vary only grows. If one scope could replace another's, a cache would hand one caller's answer to
 * the next.
 */
function addToVary(headers: Headers, values: string[]): void {
  const names = [headers.get("vary") ?? "", ...values]
    .flatMap((list) => list.split(","))
    .map((name) => name.trim());
  const unique = new Map(names.filter(Boolean).map((name) => [name.toLowerCase(), name]));
  if (unique.size > 0) headers.set("vary", [...unique.values()].join(", "));
}

export function applyChange(headers: Headers, { name, values, replaces }: HeaderChange): void {
  if (name.toLowerCase() === "vary") {
    addToVary(headers, values);
    return;
  }
  if (replaces) headers.delete(name);
  for (const value of values) headers.append(name, value);
}

/**
 * The headers and cookies that one call's scopes have set, held back until its outcome is known.
 * A session cookie for a sign-up that was rolled back must not reach the caller.
 */
export class HeldHeaders {
  private changes: { change: HeaderChange; survivesFailure: boolean }[] = [];
  /** How many of the changes `beforeExecute` made. */
  private prepared = 0;

  get count(): number {
    return this.changes.length;
  }

  add(change: HeaderChange): void {
    // A bad name or value must throw in the hook that set it, and not after the commit.
    applyChange(new Headers(), change);
    this.changes.push({ change, survivesFailure: false });
  }

  /** Marks the changes from number `first` on as ones to send even if the call fails. */
  keepFrom(first: number): void {
    for (const held of this.changes.slice(first)) held.survivesFailure = true;
  }

  endPreparation(): void {
    this.prepared = this.changes.length;
  }

  /** Forgets the changes of the hooks that a retry runs again. */
  startAttempt(): void {
    this.changes = this.changes.slice(0, this.prepared);
  }

  /** Forgets the changes that were made for work that has been rolled back. */
  rollBack(): void {
    this.changes = this.changes.filter((held) => held.survivesFailure);
  }

  /** Forgets the changes that `isDropped` picks. */
  drop(isDropped: (change: HeaderChange) => boolean): void {
    this.changes = this.changes.filter((held) => !isDropped(held.change));
  }

  /** The last value that was set for a header, given its name in lower case. */
  get(name: string): string | undefined {
    return this.changes
      .findLast(({ change }) => change.name.toLowerCase() === name)
      ?.change.values.join(", ");
  }

  applyTo(headers: Headers): void {
    for (const { change } of this.changes) applyChange(headers, change);
  }
}
