import type { Snapshot } from "./observe/metrics.ts";
import type { Count, SharedCounter } from "./scopes/rate-windows.ts";

/** From a worker to its parent. A snapshot has an id if the parent asked for it. */
export type WorkerMessage =
  | { kind: "ready"; summary: string }
  | { kind: "snapshot"; id?: number; snapshot: Snapshot }
  | { kind: "count"; id: number; key: string; windowMs: number };

export type ParentMessage =
  { kind: "snapshot"; id: number } | { kind: "count"; id: number; count: Count };

const ANSWER_TIMEOUT_MS = 2000;

/** Questions to another process that wait for their answers. */
export class Questions<Answer> {
  private readonly waiting = new Map<number, (answer: Answer | undefined) => void>();
  private lastId = 0;

  /** Undefined if the other process does not answer in time. */
  async ask(send: (id: number) => void): Promise<Answer | undefined> {
    const id = ++this.lastId;
    const { promise, resolve } = Promise.withResolvers<Answer | undefined>();
    const timer = setTimeout(resolve, ANSWER_TIMEOUT_MS);
    this.waiting.set(id, resolve);
    try {
      send(id);
      return await promise;
    } catch {
      // The other process has ended.
      return undefined;
    } finally {
      clearTimeout(timer);
      this.waiting.delete(id);
    }
  }

  answer(id: number, answer: Answer): void {
    this.waiting.get(id)?.(answer);
  }
}

export function tellParent(message: WorkerMessage): void {
  process.send?.(message);
}

/**
 * Rate limit counters in the workers' parent, where all workers share them and a worker's end does
 * not reset them.
 */
export function connectToParentCounter(): SharedCounter {
  const questions = new Questions<Count>();
  process.on("message", (message: ParentMessage) => {
    if (message.kind === "count") questions.answer(message.id, message.count);
  });
  return {
    count: (key, windowMs) =>
      questions.ask((id) => tellParent({ kind: "count", id, key, windowMs })),
  };
}
