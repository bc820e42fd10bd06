// @ts-check
import { EventEmitter, once } from "node:events";
import { get } from "node:http";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { createFailure } from "./command.js";

/** @typedef {import("../src/tools/dev/console-state.ts").ConsoleState} State */

const READY = /Serving queries at (http:\/\/\S+)/;
const PORT_TAKEN = /^error: Port \d+ is already in use/m;
const RECONNECT_MS = 100;
const KILL_AFTER_MS = 10_000;
const LINES_KEPT = 40;

/**
 * One `squeal dev`, which this started or found running. It emits "change" when its `state` or its
 * `failure` has changed.
 */
export class DevProcess extends EventEmitter {
  /** @type {Pick<State, "diagnostics" | "routes">} */
  state = { diagnostics: [], routes: [] };
  /** @type {string | undefined} Why it is not running. */
  failure;
  /** @type {URL | undefined} */
  url;
  /** @type {import("node:child_process").ChildProcess | undefined} */
  #child;
  /** @type {Promise<void> | undefined} */
  #starting;
  #stopped = new AbortController();
  #command;
  #logger;

  /**
   * @param {import("./command.js").Command} command
   * @param {Pick<import("vite").Logger, "info" | "warn">} logger
   */
  constructor(command, logger) {
    super();
    this.#command = command;
    this.#logger = logger;
  }

  /** Resolves once the first build is done, even a broken one. It does nothing while running. */
  start() {
    this.#starting ??= this.#connect().catch((error) => {
      this.#fail(error.message);
      throw error;
    });
    return this.#starting;
  }

  async stop() {
    this.#stopped.abort();
    const child = this.#child;
    if (!child) return;
    const timer = setTimeout(() => child.kill("SIGKILL"), KILL_AFTER_MS);
    // Unlike a signal, this lets it close its database on Windows too.
    child.stdin?.end();
    await once(child, "close");
    clearTimeout(timer);
  }

  async #connect() {
    const { consoleUrl } = await this.#command.readLayout();
    if (consoleUrl) this.#logger.info(`[squeal] Using the squeal dev at ${consoleUrl}`);
    const url = new URL(consoleUrl ?? (await this.#spawnOnFreePort()));
    this.url = url;
    const firstState = once(this, "change", { signal: this.#stopped.signal });
    void this.#follow(url);
    await firstState;
  }

  async #spawnOnFreePort() {
    const { port } = this.#command.options;
    if (port !== undefined) return this.#spawn(["--port", String(port)]);
    return this.#spawn([]).catch((error) => {
      if (!PORT_TAKEN.test(error.message)) throw error;
      this.#logger.warn("[squeal] Taking a free port. Code outside a browser needs its URL.");
      return this.#spawn(["--port", "0"]);
    });
  }

  /**
   * @param {string[]} flags
   * @returns {Promise<string>} Its origin.
   */
  #spawn(flags) {
    this.#stopped.signal.throwIfAborted();
    // Its input closes however Vite ends, so it never stays behind with the database's lock.
    const child = this.#command.start(["dev", "--stop-with-stdin", ...flags]);
    this.#child = child;
    child.stdin.on("error", () => undefined);
    return new Promise((resolve, reject) => {
      /** @type {string[]} */
      let lastErrors = [];
      createInterface(child.stdout).on("line", (line) => {
        this.#logger.info(`[squeal] ${line}`);
        const origin = READY.exec(line)?.[1];
        if (origin) resolve(origin);
      });
      createInterface(child.stderr).on("line", (line) => {
        this.#logger.warn(line && `[squeal] ${line}`);
        lastErrors = [...lastErrors, line].slice(-LINES_KEPT);
      });
      child.on("error", reject).on("close", () => {
        this.#child = undefined;
        reject(createFailure(`squeal dev did not start.\n${lastErrors.join("\n")}`));
      });
    });
  }

  /**
   * A change to the config's `server` section closes the port for a moment, so this reconnects.
   * @param {URL} url
   */
  async #follow(url) {
    const { signal } = this.#stopped;
    while (!signal.aborted) {
      await this.#readEvents(url, signal).catch(() => undefined);
      await sleep(RECONNECT_MS, undefined, { ref: false });
      if (signal.aborted || this.#child) continue;
      const layout = await this.#command.readLayout().catch(() => undefined);
      if (layout?.consoleUrl?.startsWith(`${url.origin}/`)) continue;
      return this.#fail("squeal dev has stopped. Save a file, or reload the page, to start it.");
    }
  }

  /**
   * @param {URL} url
   * @param {AbortSignal} signal
   */
  async #readEvents(url, signal) {
    const request = get(new URL("/console/events", url), { signal });
    const [response] = await once(request, "response");
    request.on("error", () => undefined);
    let pending = "";
    for await (const text of response.setEncoding("utf8")) {
      const events = (pending + text).split("\n\n");
      pending = events.pop() ?? "";
      for (const event of events) {
        const [, state] = event.split("event: state\ndata: ");
        if (state === undefined) continue;
        this.state = JSON.parse(state);
        this.failure = undefined;
        this.emit("change");
      }
    }
  }

  /** @param {string} reason */
  #fail(reason) {
    this.#starting = undefined;
    this.url = undefined;
    this.failure = reason;
    this.emit("change");
  }
}

/**
 * Vite restarts by opening a new server before it closes the old one. Only one process can hold the
 * embedded database, so the two share it.
 * @type {Map<string, { dev: DevProcess, users: number }>}
 */
const shared = new Map();

/**
 * @param {string} root The project's folder.
 * @param {() => DevProcess} create
 */
export function shareDevProcess(root, create) {
  const entry = shared.get(root) ?? { dev: create(), users: 0 };
  shared.set(root, entry);
  entry.users++;
  const release = async () => {
    entry.users--;
    if (entry.users > 0) return;
    shared.delete(root);
    await entry.dev.stop();
  };
  return { dev: entry.dev, release };
}
