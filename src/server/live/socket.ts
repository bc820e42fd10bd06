import { RequestError } from "../../model/request-error.ts";
import { stringifyExact } from "../../shapes/exact-json.ts";
import { badRequest, toRequestError } from "../errors.ts";
import type { Exchange } from "../http/exchange.ts";
import { objectWith, parseJson } from "../http/input.ts";
import { Hold, type Reader } from "../memory/budget.ts";
import type { Pipeline } from "../pipeline.ts";
import { BASIS_HEADER, SocketCredentials } from "./credentials.ts";
import type { Hub } from "./hub.ts";
import { type Channel, Subscription } from "./subscription.ts";

const CONGESTED_BYTES = 256 * 1024;
const POLICY_VIOLATION = 1008;
const MESSAGE_KEYS = ["id", "hash", "variables", "headers"] as const;

type Message = Partial<Record<(typeof MESSAGE_KEYS)[number], unknown>>;

/** One client's WebSocket. A message with a hash subscribes; one with only an id unsubscribes. */
export class LiveSocket implements Channel, Reader {
  readonly pipeline: Pipeline;
  readonly subscriptions = new Map<number, Subscription>();
  socket: Bun.ServerWebSocket<LiveSocket> | undefined;
  heldSince = 0;
  progressAt = 0;
  /** The size of the upgrade's headers, which it keeps. */
  readonly heldBytes: number;
  private readonly unsent: Hold;
  private readonly hub: Hub;
  private readonly upgrade: Exchange;
  /** Set once the client has asked to be told what its results depend on. */
  private credentials: SocketCredentials | undefined;
  /** The headers of the last subscription, and the exchange that was made from them. */
  private latest: { headers: string; exchange: Exchange } | undefined;

  /** `upgrade` must outlive its request. */
  constructor(hub: Hub, pipeline: Pipeline, upgrade: Exchange) {
    this.hub = hub;
    this.pipeline = pipeline;
    this.upgrade = upgrade;
    this.unsent = new Hold(pipeline.memory);
    this.heldBytes = [...upgrade.request.headers].reduce(
      (sum, [name, value]) => sum + name.length + value.length,
      0,
    );
  }

  get congested(): boolean {
    return (this.socket?.getBufferedAmount() ?? 0) > CONGESTED_BYTES;
  }

  send(text: string, isRefusal = false): void {
    this.socket?.send(
      this.credentials ? `{"basis":${this.credentials.basis(isRefusal)},${text.slice(1)}` : text,
    );
    this.countUnsent(false);
  }

  hasRoomFor(bytes: number): boolean {
    return this.unsent.tryGrow(this.unsent.bytes + bytes);
  }

  /** Counts what the client has yet to read. One that reads nothing is cut off, as over HTTP. */
  countUnsent(hasProgressed: boolean): void {
    const bytes = this.socket?.readyState === WebSocket.OPEN ? this.socket.getBufferedAmount() : 0;
    const { memory } = this.pipeline;
    if (bytes > 0 && !memory.isWatching(this)) {
      this.heldSince = performance.now();
      this.progressAt = this.heldSince;
    }
    if (hasProgressed) this.progressAt = performance.now();
    this.unsent.set(bytes);
    if (bytes > 0) memory.watch(this);
    else memory.unwatch(this);
  }

  cutOff(): void {
    this.socket?.terminate();
    this.unsent.set(0);
  }

  schedule(subscription: Subscription): void {
    this.hub.schedule(subscription);
  }

  receive(text: string | Buffer): void {
    let id: number | undefined;
    try {
      const json = parseJson(String(text), this.pipeline.limits);
      const message = objectWith(json, MESSAGE_KEYS, "A message");
      if (!Number.isSafeInteger(message.id))
        throw badRequest("A message needs a whole number as its id.");
      id = message.id as number;
      this.remove(id);
      if (message.hash !== undefined) this.subscribe(id, message, text.length);
    } catch (error) {
      // A client that asks for errors and never reads them must not fill the send buffer.
      if (id !== undefined && !this.congested)
        this.refuse(id, undefined, this.upgrade.again(), toRequestError(error));
      else this.socket?.close(POLICY_VIOLATION, "Malformed message");
    }
  }

  private subscribe(id: number, message: Message, messageBytes: number): void {
    if (this.subscriptions.size >= this.pipeline.limits.subscriptionsPerSocket) {
      const shown = "This connection has too many subscriptions.";
      throw new RequestError("RATE_LIMITED", { shown });
    }
    const variables = message.variables === undefined ? "{}" : stringifyExact(message, "variables");
    const previous = this.latest?.exchange ?? this.upgrade;
    const exchange = this.exchangeWith(message.headers);
    if (Object.hasOwn(message.headers ?? {}, BASIS_HEADER))
      this.credentials ??= new SocketCredentials(this.upgrade, this.hub.allowedHeaders);
    const newExchange = (): Exchange => {
      const copy = exchange.again();
      copy.observer = this.credentials;
      return copy;
    };
    const feed = this.hub.feedFor(message.hash);
    const subscription = new Subscription(id, feed, variables, this, newExchange);
    // Subscriptions with the same headers share one copy of them, which is counted once.
    const headerBytes = exchange === previous ? 0 : this.heldBytes + messageBytes;
    subscription.heldBytes = variables.length + headerBytes;
    this.hub.add(subscription);
    this.subscriptions.set(id, subscription);
  }

  /**
   * A browser cannot set headers on a WebSocket, so a subscription carries its own. No proxy has
   * seen these, and one may be trusted to strip a header such as X-User, so only the listed ones
   * count.
   */
  private exchangeWith(sent: unknown): Exchange {
    const isAllowed = ([name, value]: [string, unknown]): boolean =>
      this.hub.allowedHeaders.has(name.toLowerCase()) && typeof value === "string";
    const extra = Object.entries(sent ?? {}).filter(isAllowed) as [string, string][];
    const headers = JSON.stringify(extra);
    try {
      if (this.latest?.headers !== headers)
        this.latest = {
          headers,
          exchange: extra.length > 0 ? this.upgrade.detached(extra) : this.upgrade,
        };
    } catch {
      throw badRequest("A header is not valid.");
    }
    return this.latest.exchange;
  }

  private refuse(
    id: number,
    subscription: Subscription | undefined,
    exchange: Exchange,
    error: RequestError,
  ): void {
    this.pipeline.record(exchange, subscription?.feed.query.entry, error);
    this.send(
      `{"id":${id},"status":${error.status},${error.toJson(exchange.id).slice(1)}`,
      error.status === 401 || error.status === 403,
    );
  }

  end(subscription: Subscription, exchange: Exchange, error: RequestError): void {
    this.remove(subscription.id);
    this.refuse(subscription.id, subscription, exchange, error);
  }

  remove(id: number): void {
    const subscription = this.subscriptions.get(id);
    this.subscriptions.delete(id);
    if (subscription) this.hub.remove(subscription);
  }
}
