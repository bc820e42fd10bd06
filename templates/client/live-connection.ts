import { SquealError } from "./errors.ts";
import { baseUrl, headersOf, refusal } from "./http.ts";
import { parseJson } from "./json.ts";
import {
  changedHeaders,
  type LiveMessage,
  notify,
  type PlainHeaders,
  plainHeaders,
  type Subscriber,
  type Subscription,
} from "./live-messages.ts";
import type { Client } from "./settings.ts";
import { decodeResult } from "./values.ts";

const LIVE_TIMEOUT_MS = 10_000;
/** How many failed connections a subscriber waits out in silence. One that has a result waits out a restart. */
const QUIET_FAILURES = { withoutResult: 3, withResult: 9 };
/** The user may have signed in or out in another tab. */
const RETURN_EVENTS = ["focus", "visibilitychange"];

const host = globalThis as Partial<Pick<EventTarget, "addEventListener" | "removeEventListener">> & {
  location?: { href: string };
};

/**
 * One WebSocket for all of a client's subscriptions. It closes with the last of them.
 * A result is passed on only if the cookies and headers that it was read with are still the caller's.
 */
export class LiveConnection {
  private readonly client: Client;
  private readonly subscribers = new Set<Subscriber>();
  private readonly subscriptions = new Map<number, Subscription>();
  /** The subscribers whose first result needs no check of the handshake, which was made after they subscribed. */
  private fresh = new Set<Subscriber>();
  /** Each subscription's latest message, while it waits to be checked. */
  private readonly inbox = new Map<number, LiveMessage>();
  private socket: WebSocket | undefined;
  private handshake: PlainHeaders = {};
  private timer: ReturnType<typeof setTimeout> | undefined;
  /** Counts the sockets given up, so that work begun for one of them can tell. */
  private generation = 0;
  private lastId = 0;
  private failures = 0;
  private needsProof = false;
  private check: string | undefined;
  private checkWanted = false;
  private checking = false;

  constructor(client: Client) {
    this.client = client;
    for (const event of RETURN_EVENTS) host.addEventListener?.(event, this.checkCookies);
    void this.connect();
  }

  add(subscriber: Subscriber): () => void {
    this.subscribers.add(subscriber);
    if (this.socket?.readyState === 1) void this.announce(subscriber);
    return () => this.remove(subscriber);
  }

  reset(): void {
    for (const subscriber of this.subscribers) subscriber.last = undefined;
    this.failures = 0;
    void this.connect();
  }

  /** Opens the socket again if the cookies that its results depend on have changed. */
  checkCookies = (): void => {
    this.fresh.clear();
    this.checkWanted = true;
    void this.readInbox();
  };

  private remove(subscriber: Subscriber): void {
    if (!this.subscribers.delete(subscriber)) return;
    this.fresh.delete(subscriber);
    this.withdraw(subscriber);
    if (this.subscribers.size > 0) return;
    this.client.live = undefined;
    for (const event of RETURN_EVENTS) host.removeEventListener?.(event, this.checkCookies);
    this.disconnect();
  }

  private withdraw(subscriber: Subscriber): void {
    for (const [id, subscription] of this.subscriptions) {
      if (subscription.subscriber !== subscriber) continue;
      this.subscriptions.delete(id);
      if (this.socket?.readyState === 1) this.socket.send(`{"id":${id}}`);
    }
  }

  private fail(subscriber: Subscriber, error: unknown): void {
    if (!this.subscribers.has(subscriber)) return;
    this.remove(subscriber);
    const message = String(error);
    notify(
      subscriber.onError ?? console.error,
      error instanceof SquealError ? error : new SquealError({ code: "NETWORK", message }),
    );
  }

  private disconnect(): void {
    const { socket } = this;
    this.generation++;
    this.socket = undefined;
    this.check = undefined;
    this.subscriptions.clear();
    this.inbox.clear();
    clearTimeout(this.timer);
    socket?.close();
  }

  /** Asks the server about the socket, by a request with the cookies that a handshake would have now. */
  private async ask(method: string, search: string): Promise<{ same?: boolean; proof?: string | null }> {
    const { fetch: transport = fetch } = this.client.options;
    const init = {
      method,
      headers: this.handshake,
      credentials: "include",
      signal: AbortSignal.timeout(LIVE_TIMEOUT_MS),
    };
    try {
      return {
        ...((await (await transport(`${baseUrl(this.client)}/live?${search}`, init as RequestInit)).json()) as object),
      };
    } catch {
      return {};
    }
  }

  private async connect(): Promise<void> {
    this.disconnect();
    const { client, generation } = this;
    const isCurrent = (): boolean => generation === this.generation;
    // This also waits for the subscribers of the same tick.
    const answer = await (this.needsProof ? this.ask("POST", "proof") : undefined);
    if (!isCurrent()) return;
    this.fresh = new Set(this.subscribers);
    try {
      const page = host.location?.href;
      // Only outside a browser can the handshake carry headers.
      const headers = page ? {} : plainHeaders(await headersOf(client).catch(() => undefined));
      if (!isCurrent()) return;
      const path = answer?.proof ? `/live?proof=${answer.proof}` : "/live";
      const url = new URL(baseUrl(client) + path, page).href.replace(/^http/, "ws");
      const Socket = (client.options.WebSocket ?? WebSocket) as new (url: string, options?: object) => WebSocket;
      const socket = Object.keys(headers).length === 0 ? new Socket(url) : new Socket(url, { headers });
      let opened = false;
      const onLoss = (): void => {
        if (!isCurrent()) return;
        // Behind a proxy that replaces Host, the server needs proof that the page is its own.
        if (page && !opened) this.needsProof = true;
        this.retry();
      };
      this.socket = socket;
      this.handshake = headers;
      this.timer = setTimeout(onLoss, LIVE_TIMEOUT_MS);
      socket.onopen = () => {
        if (!isCurrent()) return;
        opened = true;
        clearTimeout(this.timer);
        for (const subscriber of this.subscribers) void this.announce(subscriber);
      };
      socket.onmessage = ({ data }) => isCurrent() && this.receive(String(data));
      socket.onerror = () => undefined;
      socket.onclose = onLoss;
    } catch (error) {
      for (const subscriber of [...this.subscribers]) this.fail(subscriber, error);
    }
  }

  private retry(): void {
    this.disconnect();
    const wait = Math.min(5000, 100 * 2 ** this.failures++) * (0.5 + Math.random());
    this.timer = setTimeout(() => this.connect(), wait);
    const message =
      "The WebSocket for live queries cannot be opened. Check that the server is up, that a proxy passes on " +
      "Upgrade and Host, and that server.origins lists a page on another origin.";
    for (const subscriber of [...this.subscribers]) {
      const patience = subscriber.last ? QUIET_FAILURES.withResult : QUIET_FAILURES.withoutResult;
      if (subscriber.warned || this.failures <= patience || !this.subscribers.has(subscriber)) continue;
      subscriber.warned = true;
      subscriber.last = undefined;
      notify(subscriber.onError ?? console.error, new SquealError({ code: "NETWORK", message }));
    }
  }

  /** Each announcement has a new id, so that a late message for the one before is not taken for its answer. */
  private async announce(subscriber: Subscriber): Promise<void> {
    const id = ++this.lastId;
    const subscription: Subscription = { subscriber };
    this.subscriptions.set(id, subscription);
    try {
      subscription.headers = plainHeaders(await headersOf(this.client, subscriber.headers));
      const headers = JSON.stringify({ ...subscription.headers, "x-squeal-basis": "1" });
      const message = `{"id":${id},"hash":"${subscriber.query.hash}","variables":${subscriber.variables},"headers":${headers}}`;
      // The server would close the socket, and take the other subscriptions with it.
      if (new Blob([message]).size > 65_536)
        throw new SquealError({ code: "TOO_LARGE", message: "A subscription takes at most 64 KiB." }, 413);
      if (this.subscriptions.has(id) && this.socket?.readyState === 1) this.socket.send(message);
    } catch (error) {
      if (this.subscriptions.has(id)) this.fail(subscriber, error);
    }
  }

  private receive(text: string): void {
    const message: LiveMessage = { ...(parseJson(text) as LiveMessage), text };
    this.failures = 0;
    // A cookie that this client sent itself is compared as a header.
    if (this.handshake["cookie"]) delete message.basis?.check;
    if (!message.error) this.check = message.basis?.check;
    this.inbox.set(message.id, message);
    void this.readInbox();
  }

  /** Messages that arrive during a check wait for the next, since the cookies may have changed after it began. */
  private async readInbox(): Promise<void> {
    if (this.checking) return;
    this.checking = true;
    while (this.inbox.size > 0 || this.checkWanted) {
      const messages = [...this.inbox.values()];
      const check = this.checkWanted ? this.check : undefined;
      this.inbox.clear();
      this.checkWanted = false;
      await this.checkAndDeliver(messages, check);
    }
    this.checking = false;
  }

  /** A first answer on new credentials is taken as it is, or credentials that change with each use would never give one. */
  private doubts({ id, status }: LiveMessage): { handshake: boolean; headers: boolean } {
    const subscription = this.subscriptions.get(id);
    if (!subscription) return { handshake: false, headers: false };
    const headers = !!subscription.answered || (status === 401 && !subscription.subscriber.retried);
    return { handshake: headers || !this.fresh.has(subscription.subscriber), headers };
  }

  private async checkAndDeliver(messages: LiveMessage[], wanted: string | undefined): Promise<void> {
    const { generation } = this;
    const doubted = messages.filter((message) => this.doubts(message).handshake);
    const checks = new Set([wanted, ...doubted.map(({ basis }) => basis?.check)]);
    const answers = await Promise.all([...checks].map((check) => (check ? this.ask("GET", check) : { same: true })));
    let isStale = answers.some(({ same }) => !same);
    let now: PlainHeaders = {};
    try {
      if (doubted.some(({ basis }) => basis?.headers.length !== 0)) now = plainHeaders(await headersOf(this.client));
    } catch (error) {
      for (const { id } of doubted) {
        const subscription = this.subscriptions.get(id);
        if (subscription) this.fail(subscription.subscriber, error);
      }
    }
    if (generation !== this.generation) return;

    const outdated = new Set<LiveMessage>();
    for (const message of doubted) {
      const { subscriber, headers = {} } = this.subscriptions.get(message.id) ?? {};
      if (!subscriber) continue;
      const current = plainHeaders(now, subscriber.headers);
      // A subscription's own Authorization replaces the handshake's. Other headers may not.
      const inHandshake = host.location ? [] : changedHeaders(message, this.handshake, now);
      if (inHandshake.some((name) => name !== "authorization" || !current[name])) isStale = true;
      if (this.doubts(message).headers && changedHeaders(message, headers, current).length > 0) outdated.add(message);
      if (message.status === 401) subscriber.retried = true;
    }
    if (isStale) return void this.connect();
    for (const message of messages) {
      const subscription = this.subscriptions.get(message.id);
      if (!subscription) continue;
      if (outdated.has(message)) {
        this.withdraw(subscription.subscriber);
        void this.announce(subscription.subscriber);
      } else {
        this.deliver(subscription, message);
      }
    }
  }

  private deliver(subscription: Subscription, { data, error, status, text }: LiveMessage): void {
    const { subscriber } = subscription;
    const result = text.slice(text.indexOf('"data":'));
    subscription.answered = true;
    subscriber.warned = false;
    subscriber.retried = false;
    try {
      if (error) throw refusal(error, status, this.client);
      if (subscriber.last === result) return;
      subscriber.last = result;
      notify(subscriber.onData, decodeResult(subscriber.query, data, this.client));
    } catch (thrown) {
      this.fail(subscriber, thrown);
    }
  }
}
