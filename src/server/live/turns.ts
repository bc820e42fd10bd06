/**
 * Lets only so many live reads run at once, so that subscriptions leave connections for calls. A
 * query that has none running goes ahead anyway: the subscribers of a slow one must not hold up all
 * others.
 */
export class Turns {
  private readonly most: number;
  private readonly running = new Map<object, number>();
  private readonly waiting: { owner: object; start: () => void }[] = [];
  private total = 0;

  constructor(most: number) {
    this.most = most;
  }

  /** Resolves to the function that ends the turn. */
  take(owner: object): Promise<() => void> {
    return new Promise((resolve) => {
      const start = (): void => {
        this.count(owner, 1);
        resolve(() => this.end(owner));
      };
      if (this.mayStart(owner)) start();
      else this.waiting.push({ owner, start });
    });
  }

  private mayStart(owner: object): boolean {
    return this.total < this.most || !this.running.has(owner);
  }

  private count(owner: object, change: number): void {
    const own = (this.running.get(owner) ?? 0) + change;
    this.total += change;
    if (own > 0) this.running.set(owner, own);
    else this.running.delete(owner);
  }

  private end(owner: object): void {
    this.count(owner, -1);
    for (;;) {
      const index = this.waiting.findIndex((next) => this.mayStart(next.owner));
      if (index === -1) return;
      this.waiting.splice(index, 1)[0]?.start();
    }
  }
}
