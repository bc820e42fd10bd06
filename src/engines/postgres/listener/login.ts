import { timingSafeEqual } from "node:crypto";
import { PostgresError } from "../errors.ts";
import { encode, int32, readStrings } from "../wire/messages.ts";
import { type ClientSocket, violation } from "./client-socket.ts";

/** The name of embedded Postgres's one user, and of its one database. */
export const OWNER = "postgres";

const VERSION_3 = 3 << 16;
const CANCEL = 80877102;
/** TLS and GSS. Neither is offered, since nothing leaves the machine. */
const ENCRYPTION_REQUESTS = [80877103, 80877104];
const ASK_FOR_PASSWORD = 3;

export type Login = { settings: [string, string][] } | { cancelKey: string };

/** `options` holds settings as on a command line: `-c name=value` or `--name=value`. */
function settingsIn(options: string): [string, string][] {
  return [...options.matchAll(/(?:-c\s*|--)([^\s=]+)=((?:\\.|\S)*)/g)].map(
    ([, name = "", value = ""]) => [name.replaceAll("-", "_"), value.replace(/\\(.)/g, "$1")],
  );
}

const digest = (text: string): Uint8Array => Bun.SHA256.hash(text) as Uint8Array;

/** Takes a client up to a good password, and throws if it has none. */
export async function logIn(client: ClientSocket, password: string): Promise<Login> {
  const packet = await client.readPacket();
  const version = packet.length < 4 ? 0 : packet.readUInt32BE();
  if (version === CANCEL) return { cancelKey: packet.toString("hex", 4) };
  if (ENCRYPTION_REQUESTS.includes(version)) {
    client.write(Buffer.from("N"));
    return logIn(client, password);
  }
  if (version >> 16 !== 3) throw violation("unsupported frontend protocol");

  const words = readStrings(packet.subarray(4));
  const pairs = words.flatMap((name, index): [string, string][] =>
    index % 2 === 0 && name ? [[name, words[index + 1] ?? ""]] : [],
  );
  const extensions = pairs.map(([name]) => name).filter((name) => name.startsWith("_pq_."));
  if (version !== VERSION_3 || extensions.length > 0)
    client.write(encode("v", int32(VERSION_3), int32(extensions.length), ...extensions));
  const { user, database, options = "", ...rest } = Object.fromEntries(pairs);

  client.write(encode("R", int32(ASK_FOR_PASSWORD)));
  const { type, body } = await client.read();
  if (
    type !== "p" ||
    user !== OWNER ||
    !timingSafeEqual(digest(body.toString()), digest(`${password}\0`))
  )
    throw new PostgresError({
      code: "28P01",
      message: `password authentication failed for user "${user}"`,
    });
  if (database && database !== OWNER)
    throw new PostgresError({
      code: "3D000",
      message: `Embedded Postgres has only the database "${OWNER}".`,
    });
  return {
    settings: [
      ...settingsIn(options),
      ...Object.entries(rest).filter(([name]) => !extensions.includes(name)),
    ],
  };
}
