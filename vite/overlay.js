// @ts-check

/** @import { DevProcess } from "./dev-process.js" */

/** Long enough for Vite to have sent its own update, which clears the overlay. */
const AFTER_UPDATE_MS = 200;

/**
 * @param {DevProcess} dev
 * @returns {import("vite").ErrorPayload["err"] | undefined}
 */
function describeErrors({ failure, state }) {
  if (failure) return { plugin: "squeal", message: failure, stack: "" };
  const [first, ...others] = state.diagnostics.filter(({ severity }) => severity === "error");
  if (!first) return undefined;
  const { message, hint, code, frame, file, line, column } = first;
  return {
    plugin: "squeal",
    message: `${message} [${code}]\n${hint}`,
    id: file,
    loc: { file, line, column },
    frame,
    stack: others.map((other) => `${other.place}: ${other.message}`).join("\n"),
  };
}

/** Keeps Squeal's errors in Vite's overlay for as long as they last. */
export class Overlay {
  #isShown = false;
  #dev;
  #ws;

  /**
   * @param {DevProcess} dev
   * @param {import("vite").ViteDevServer} server
   */
  constructor(dev, { ws }) {
    this.#dev = dev;
    this.#ws = ws;
    dev.on("change", this.#refresh);
    ws.on("connection", this.#refresh);
  }

  #refresh = () => {
    const err = describeErrors(this.#dev);
    // With no page open, Vite would keep the error for the next one, even once it is fixed.
    if (err && this.#ws.clients.size > 0) this.#ws.send({ type: "error", err });
    // An empty update clears the overlay, and keeps the page's state.
    if (!err && this.#isShown) this.#ws.send({ type: "update", updates: [] });
    this.#isShown = err !== undefined;
  };

  showAgainAfterUpdate() {
    if (this.#isShown) setTimeout(this.#refresh, AFTER_UPDATE_MS).unref();
  }

  close() {
    this.#dev.off("change", this.#refresh);
  }
}
