import type { Connection } from "../../../database/connection.ts";
import type { Pool } from "../../../database/pool.ts";
import type { EmbeddedConnection } from "../embedded/connection.ts";
import type { GuestAnswer, GuestRequest } from "../embedded/protocol.ts";
import { decodeAll, encode, encodeAll, int32 } from "../wire/messages.ts";
import type { ClientSocket } from "./client-socket.ts";
import { readRound } from "./rounds.ts";

export interface Host {
  pool: Pool;
  /** A client may have changed rows or tables. */
  onWrite(): void;
  /** Others are waiting, because a client has what `holds` names. */
  onBlocked(holds: string): void;
}

const MAX_MESSAGE_BYTES = 2 ** 30;
const BLOCKED_CHECK_MS = 1000;

let lastId = 0;

/**
 * One outside client. It borrows the server's connection for each round, and for as long as it
 * holds something.
 */
export class Guest {
  private readonly id = ++lastId;
  /** What the client must show to cancel a statement. */
  readonly key = Buffer.concat([int32(this.id), crypto.getRandomValues(new Uint8Array(4))]);
  private readonly client: ClientSocket;
  private readonly host: Host;
  private connection: EmbeddedConnection | undefined;

  constructor(client: ClientSocket, host: Host) {
    this.client = client;
    this.host = host;
  }

  cancel(): void {
    this.connection?.cancel();
  }

  private async ask(request: GuestRequest): Promise<GuestAnswer> {
    const { pool } = this.host;
    this.connection ??= (pool.take() ??
      (await new Promise<Connection>((grant, refuse) =>
        pool.wait({ grant, refuse }),
      ))) as EmbeddedConnection;
    const answer = await this.connection.serveGuest(request);
    if (!answer.holds) this.release();
    return answer;
  }

  private release(): void {
    const { connection } = this;
    this.connection = undefined;
    if (connection) this.host.pool.release(connection);
  }

  /** Ends only by throwing. The client's transaction is then rolled back. */
  async serve(settings: [string, string][]): Promise<never> {
    const { client, host, id } = this;
    client.limit = MAX_MESSAGE_BYTES;
    client.onClose = () => this.cancel();
    client.write(encode("R", int32(0)));
    let timer: Timer | undefined;
    try {
      const { bytes: greeting } = await this.ask({ step: "join", id, settings });
      client.write(greeting, encode("K", this.key), encode("Z", Buffer.from("I")));
      for (let lastMark: string | undefined; ; ) {
        const round = await readRound(client);
        clearInterval(timer);
        const {
          bytes,
          holds,
          writeMark = lastMark,
        } = await this.ask({ step: "send", id, bytes: encodeAll(round) });
        if (writeMark !== lastMark) host.onWrite();
        lastMark = writeMark;
        // The client has been asked for the rows of a COPY already.
        const copied = round.some(({ type }) => "cf".includes(type));
        client.write(
          copied ? encodeAll(decodeAll(bytes).filter(({ type }) => type !== "G")) : bytes,
        );
        if (holds) timer = this.reportWaiters(holds);
      }
    } finally {
      clearInterval(timer);
      client.onClose = undefined;
      // A session that could not be cleared must serve nobody else.
      await this.ask({ step: "leave", id }).catch(() => this.connection?.close());
      this.release();
    }
  }

  private reportWaiters(holds: string): Timer {
    const timer = setInterval(() => {
      if (this.host.pool.counts.waiting === 0) return;
      clearInterval(timer);
      this.host.onBlocked(holds);
    }, BLOCKED_CHECK_MS);
    return timer;
  }
}
