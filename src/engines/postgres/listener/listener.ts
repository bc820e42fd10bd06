import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { messageOf } from "../../../base/diagnostics.ts";
import { PostgresError } from "../errors.ts";
import { ClientSocket, HungUp } from "./client-socket.ts";
import { Guest, type Host } from "./guest.ts";
import { logIn, OWNER } from "./login.ts";

const LOGIN_MS = 30_000;

/** Lets psql and other tools on this machine reach the embedded database. */
export class PostgresListener {
  private readonly server = createServer((socket) => void this.accept(socket));
  private readonly sockets = new Set<Socket>();
  private readonly guests = new Map<string, Guest>();
  private readonly host: Host;
  private readonly password: string;

  private constructor(host: Host, password: string) {
    this.host = host;
    this.password = password;
  }

  /**
   * Keeps the last run's password, and its port if that is free, so that a tool's saved connection
   * goes on working.
   */
  static async open(lastUrl: string | undefined, host: Host): Promise<PostgresListener> {
    const last = URL.parse(lastUrl ?? "");
    const listener = new PostgresListener(
      host,
      last?.password || crypto.randomUUID().replaceAll("-", ""),
    );
    await listener.listen(Number(last?.port ?? 0)).catch(() => listener.listen(0));
    return listener;
  }

  private async listen(port: number): Promise<void> {
    await once(this.server.listen(port, "127.0.0.1"), "listening");
  }

  get url(): string {
    return `postgres://${OWNER}:${this.password}@127.0.0.1:${(this.server.address() as AddressInfo).port}/${OWNER}`;
  }

  private async accept(socket: Socket): Promise<void> {
    const client = new ClientSocket(socket);
    this.sockets.add(socket.on("close", () => this.sockets.delete(socket)));
    const timer = setTimeout(() => socket.destroy(), LOGIN_MS);
    try {
      const login = await logIn(client, this.password).finally(() => clearTimeout(timer));
      if ("cancelKey" in login) this.guests.get(login.cancelKey)?.cancel();
      else await this.serve(new Guest(client, this.host), login.settings);
      client.end();
    } catch (error) {
      if (error instanceof HungUp) client.end();
      else
        client.end(
          error instanceof PostgresError
            ? error.fields
            : { code: "57P01", message: messageOf(error) },
        );
    }
  }

  private serve(guest: Guest, settings: [string, string][]): Promise<void> {
    const key = guest.key.toString("hex");
    this.guests.set(key, guest);
    return guest.serve(settings).finally(() => this.guests.delete(key));
  }

  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }
}
