import type { Server } from "../support/project.ts";

/**
 * Other callers of a server with one connection. One keeps that connection busy, so that the
 * others wait for it together with a cell. As there is one of them for each kind of group, a
 * group can form only with a cell's statement in it.
 *
 * The returned function stops them, and gives every answer that was not their own.
 */
export function startNeighbours(server: Server, nobody: object): () => Promise<unknown[]> {
  const wrong = [];
  let isRunning = true;
  const repeat = async (name: string, expected: unknown) => {
    while (isRunning) {
      const { data, text } = await server.call(name);
      if (!Bun.deepEquals(data, expected)) wrong.push(`${name}: ${text}`);
    }
  };
  const callers = Promise.allSettled([
    repeat("neighbourBlock", [{ one: 1 }]),
    repeat("neighbourLook", nobody),
    repeat("neighbourSign", nobody),
    repeat("neighbourTouch", null),
  ]);
  return async () => {
    isRunning = false;
    const failures = (await callers).flatMap(({ reason }) => reason ?? []);
    return [...wrong, ...failures];
  };
}
