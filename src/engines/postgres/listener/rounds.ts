import { gather } from "../../../base/diagnostics.ts";
import { splitStatements } from "../../../language/statements.ts";
import { topLevel, wordsOf } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { encode, type Message, readStrings } from "../wire/messages.ts";
import { type ClientSocket, HungUp, violation } from "./client-socket.ts";

// Embedded Postgres cannot wait for input, so it is handed a client's messages in whole rounds.

const REFUSE_COPY = `DO $$ BEGIN RAISE feature_not_supported USING
  MESSAGE = 'Embedded Postgres takes COPY FROM STDIN only as a simple query, and one at a time.'; END $$`;

/** The keywords of each `COPY … FROM STDIN`. */
export function copiesIn(text: string): string[] {
  if (!/\bstd(in|out)\b/i.test(text)) return [];
  const statements = gather([], () => splitStatements(tokenizeSql(text))) ?? [];
  return statements
    .filter(({ tokens }) => /^copy .* from std(in|out)\b/.test(wordsOf(topLevel(tokens))))
    .map(({ tokens }) => wordsOf(tokens));
}

/** Asks for the rows in Postgres's place. */
async function readCopyData(client: ClientSocket, words: string): Promise<Message[]> {
  client.write(
    encode("G", Uint8Array.of(/^copy binary|from std\w+ .*\bbinary\b/.test(words) ? 1 : 0, 0, 0)),
  );
  const messages: Message[] = [];
  while (true) {
    const message = await client.read();
    if (!"dcfHS".includes(message.type))
      throw violation("unexpected message during COPY from stdin");
    messages.push(message);
    if ("cf".includes(message.type)) return messages;
  }
}

const withStrings = (type: string, text: string): Message => ({ type, body: Buffer.from(text) });

/** The messages up to the next one after which the client may wait for an answer. */
export async function readRound(client: ClientSocket): Promise<Message[]> {
  const round: Message[] = [];
  while (true) {
    const message = await client.read();
    const { type, body } = message;
    if (type === "X") throw new HungUp();
    if (!"QPBDECHSF".includes(type))
      throw violation(`invalid frontend message type ${type.charCodeAt(0)}`);
    if (type === "Q") {
      const [copy, another] = copiesIn(readStrings(body, 1).join());
      if (another) return [...round, withStrings(type, `${REFUSE_COPY}\0`)];
      return [...round, message, ...(copy ? await readCopyData(client, copy) : [])];
    }
    const [name, text = ""] = type === "P" ? readStrings(body, 2) : [];
    round.push(
      copiesIn(text).length > 0 ? withStrings(type, `${name}\0${REFUSE_COPY}\0\0\0`) : message,
    );
    if ("HSF".includes(type)) return round;
  }
}
