import type { ChangeListener } from "../../database/driver.ts";
import { RequestError } from "../../model/request-error.ts";
import { tablesOverlap } from "../../model/whitelist/entry.ts";
import { badRequest } from "../errors.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Pipeline } from "../pipeline.ts";
import type { ServedQuery } from "../served-query.ts";
import { Feed } from "./feed.ts";
import { RefreshQueue } from "./refresh-queue.ts";
import { LiveSocket } from "./socket.ts";
import type { Subscription } from "./subscription.ts";
import { Turns } from "./turns.ts";

const MAX_MESSAGE_BYTES = 64 * 1024;
/**
 * Past this total of variables and headers, only sockets and subscriptions with little of them are
 * taken.
 */
const MAX_HELD_BYTES = 32 * 1024 * 1024;
const LITTLE_BYTES = 2048;
const IDLE_TIMEOUT_SECONDS = 60;
const SERVICE_RESTART = 1012;

/** All of a server's live subscriptions. */
export class Hub {
  readonly allowedHeaders: ReadonlySet<string>;
  private readonly pipeline: Pipeline;
  private readonly feeds = new Map<ServedQuery, Feed>();
  private readonly sockets = new Set<LiveSocket>();
  private readonly turns: Turns;
  private listener: ChangeListener | undefined;
  private readonly refreshes = new RefreshQueue();
  private heldBytes = 0;
  subscriptionCount = 0;

  constructor(pipeline: Pipeline, liveHeaders: string[]) {
    this.pipeline = pipeline;
    this.turns = new Turns(Math.ceil(pipeline.driver.pool.size / 2));
    this.allowedHeaders = new Set([
      "authorization",
      ...liveHeaders.map((name) => name.toLowerCase()),
    ]);
    // An embedded database has no other writer, and no second connection to listen on.
    if (!pipeline.driver.listen) pipeline.reportLiveWritesTo((tables) => this.changed(tables));
  }

  get handler(): Bun.WebSocketHandler<LiveSocket> {
    return {
      maxPayloadLength: MAX_MESSAGE_BYTES,
      // Bun pings an idle socket, and closes it if no answer comes. That also ends a reader that
      // has stalled.
      idleTimeout: IDLE_TIMEOUT_SECONDS,
      backpressureLimit: 2 * this.pipeline.limits.resultBytes + 1024 * 1024,
      closeOnBackpressureLimit: true,
      open: (socket) => {
        socket.data.socket = socket;
        this.sockets.add(socket.data);
        this.heldBytes += socket.data.heldBytes;
      },
      message: (socket, message) => socket.data.receive(message),
      drain: ({ data }) => {
        data.countUnsent(true);
        for (const subscription of data.subscriptions.values()) subscription.resume();
      },
      close: ({ data }) => {
        if (this.sockets.delete(data)) this.heldBytes -= data.heldBytes;
        data.countUnsent(false);
        for (const id of data.subscriptions.keys()) data.remove(id);
      },
    };
  }

  upgrade(exchange: Exchange, server: Bun.Server<LiveSocket>): void {
    const data = new LiveSocket(this, this.pipeline, exchange.detached([]));
    if (this.sockets.size >= this.pipeline.limits.subscriptions || !this.hasRoomFor(data.heldBytes))
      throw new RequestError("UNAVAILABLE", { because: "Too many sockets are open." });
    if (!server.upgrade(exchange.request, { data }))
      throw badRequest("This route takes a WebSocket.");
  }

  private hasRoomFor(bytes: number): boolean {
    return bytes <= LITTLE_BYTES || this.heldBytes + bytes <= MAX_HELD_BYTES;
  }

  feedFor(hash: unknown): Feed {
    const query = this.pipeline.queries.get(String(hash));
    if (!query) throw new RequestError("UNKNOWN_QUERY");
    if (!query.isLive)
      throw new RequestError("METHOD_NOT_ALLOWED", { shown: "This query is not @live." });
    const feed = this.feeds.get(query) ?? new Feed(query, this.pipeline, this.turns);
    this.feeds.set(query, feed);
    return feed;
  }

  add(subscription: Subscription): void {
    const { pipeline } = this;
    if (
      this.subscriptionCount >= pipeline.limits.subscriptions ||
      !this.hasRoomFor(subscription.heldBytes)
    ) {
      throw new RequestError("UNAVAILABLE", { because: "The server has too many subscriptions." });
    }
    this.subscriptionCount++;
    this.heldBytes += subscription.heldBytes;
    subscription.feed.subscriptions.add(subscription);
    this.listener ??= pipeline.driver.listen?.((tables) => this.changed(tables));
    // Listening first and reading second leaves no gap for a write to fall into.
    void Promise.resolve(this.listener?.started).then(() => subscription.invalidate());
  }

  remove(subscription: Subscription): void {
    subscription.closed = true;
    subscription.feed.subscriptions.delete(subscription);
    this.refreshes.delete(subscription);
    this.subscriptionCount--;
    this.heldBytes -= subscription.heldBytes;
  }

  changed(tables: string[]): void {
    for (const feed of this.feeds.values())
      if (tablesOverlap(feed.query.entry.reads, tables)) feed.changed();
  }

  schedule(subscription: Subscription): void {
    this.refreshes.add(subscription);
  }

  /** Clients reconnect and subscribe again by themselves, to this server or another. */
  disconnectAll(): void {
    for (const { socket } of this.sockets) socket?.close(SERVICE_RESTART, "Restarting");
    this.feeds.clear();
  }

  close(): void {
    this.disconnectAll();
    this.listener?.close();
  }
}
