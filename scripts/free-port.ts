/** A port that has been handed out may not be listened on yet, and must not be handed out again. */
const handedOut = new Set<number>();

/** A loopback port that nothing listens on: the preferred one if it is free. */
export function freePort(preferred = 0): number {
  try {
    const listener = Bun.listen({
      hostname: "127.0.0.1",
      port: preferred,
      exclusive: true,
      socket: { data: () => undefined },
    });
    const { port } = listener;
    listener.stop(true);
    if (preferred === 0 && handedOut.has(port)) return freePort();
    handedOut.add(port);
    return port;
  } catch (error) {
    if (preferred === 0) throw error;
    return freePort();
  }
}
