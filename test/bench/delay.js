// A relay to a loopback Postgres that holds each request back, as a network would.
import { connect, createServer } from "node:net";

const { PORT, TARGET_PORT, DELAY_MS } = process.env;

createServer({ noDelay: true }, (client) => {
  const upstream = connect({ port: Number(TARGET_PORT), host: "127.0.0.1", noDelay: true });
  client.on("data", (bytes) => setTimeout(() => upstream.write(bytes), Number(DELAY_MS)));
  upstream.pipe(client);
  for (const socket of [client, upstream]) {
    socket.on("error", () => undefined);
    socket.on("close", () => [client, upstream].map((one) => one.destroy()));
  }
}).listen(Number(PORT), "127.0.0.1", () => console.log("ready"));
