import { connect, createServer } from "node:net";
import { atEnd } from "./cleanup.ts";

/** A loopback relay in front of a test's Postgres, whose connections can be cut. */
export async function cuttableProxy(port) {
  const sockets = new Set();
  const proxy = {
    /** Once the client sends this text, it is passed on and the answer is lost. */
    cutAfter: undefined,
    /** How often a client has spoken after an answer, which is how many round trips there were. */
    trips: 0,
    cutAll: () => {
      for (const socket of sockets) socket.destroy();
    },
  };
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true });
    let isAnswered = true;
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from);
      from.on("error", () => undefined).on("close", () => sockets.delete(from) && to.end());
      from.on("data", (bytes) => {
        if (from === client && isAnswered) proxy.trips++;
        isAnswered = from !== client;
        to.write(bytes);
        if (from === client && proxy.cutAfter && bytes.includes(proxy.cutAfter)) client.destroy();
      });
    }
  });
  await new Promise((listening) => server.listen(0, "127.0.0.1", listening));
  atEnd(() => server.close());
  return Object.assign(proxy, {
    url: `postgres://postgres@127.0.0.1:${server.address().port}/postgres`,
  });
}
