import { messageOf } from "../project/diagnostics.ts";
import { ANY_TABLE } from "../whitelist/entry.ts";
import { quoteLiteral } from "./connection.ts";
import { connectWithSslMode } from "./connection-string.ts";
import { newClient } from "./remote.ts";

/** Users' triggers name this channel and send a JSON list of tables, so neither can change. */
export const CHANNEL = "squeal";

const MAX_PAYLOAD_BYTES = 7900;
const RECONNECT_MS = 500;

/** Postgres delivers it when, and only if, the transaction commits. */
export function notifySql(tables: string[]): string {
  const payload = JSON.stringify(tables);
  return `NOTIFY ${CHANNEL}, ${quoteLiteral(Buffer.byteLength(payload) > MAX_PAYLOAD_BYTES ? JSON.stringify([ANY_TABLE]) : payload)}`;
}

function tablesIn(payload: string): string[] {
  try {
    const tables: unknown = JSON.parse(payload);
    return Array.isArray(tables) ? tables.map(String) : [ANY_TABLE];
  } catch {
    return [ANY_TABLE];
  }
}

/** Hears of committed writes, on a connection of its own. */
export class ChangeListener {
  private readonly url: URL;
  private readonly onChange: (tables: string[]) => void;
  private readonly onTrouble: (message: string) => void;
  private lost = Promise.withResolvers<void>();
  private closed = false;
  /** Resolves once the first attempt to listen has ended, either way. */
  readonly started: Promise<void>;

  constructor(url: URL, onChange: (tables: string[]) => void, onTrouble: (message: string) => void) {
    this.url = url;
    this.onChange = onChange;
    this.onTrouble = onTrouble;
    this.started = new Promise((started) => void this.keepListening(started));
  }

  /** Bun would reconnect by itself, but waits up to half a minute between attempts. */
  private async keepListening(started: () => void): Promise<void> {
    for (let first = true, troubled = false; !this.closed; first = false) {
      try {
        const client = await connectWithSslMode(this.url, (attempt) => this.listen(attempt));
        // Whatever was written while nobody listened has left no trace.
        if (!first) this.onChange([ANY_TABLE]);
        started();
        troubled = false;
        await this.lost.promise;
        await client.close({ timeout: 0 });
      } catch (error) {
        if (!troubled) this.onTrouble(`Live queries cannot listen for changes: ${messageOf(error)}`);
        started();
        troubled = true;
      }
      await Bun.sleep(RECONNECT_MS);
    }
  }

  private async listen(url: URL): Promise<Bun.SQL> {
    this.lost = Promise.withResolvers();
    const { resolve } = this.lost;
    const client = newClient(url, true, () => resolve());
    try {
      await client.listen(CHANNEL, (payload) => this.onChange(tablesIn(payload)));
      return client;
    } catch (error) {
      await client.close({ timeout: 0 });
      throw error;
    }
  }

  close(): void {
    this.closed = true;
    this.lost.resolve();
  }
}
