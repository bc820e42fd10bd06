import type { Socket } from "node:net";
import { PostgresError } from "../errors.ts";
import { encode, type Message } from "../wire/messages.ts";

/** The client has gone, and all that it sent has been read. */
export class HungUp extends Error {}

export const violation = (message: string): PostgresError =>
  new PostgresError({ code: "08P01", message });

/** Reads a client's messages, one at a time. */
export class ClientSocket {
  /** How much may wait unread. It is small until the client has shown its password. */
  limit = 10_000;
  onClose: (() => void) | undefined;
  private readonly socket: Socket;
  private chunks: Buffer[] = [];
  private size = 0;
  private closed = false;
  private wake: (() => void) | undefined;

  constructor(socket: Socket) {
    this.socket = socket.setNoDelay();
    socket.on("data", (chunk: Buffer) => {
      this.chunks.push(chunk);
      this.size += chunk.length;
      if (this.size > this.limit) socket.pause();
      this.wake?.();
    });
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      this.closed = true;
      this.wake?.();
      this.onClose?.();
    });
  }

  private async take(count: number): Promise<Buffer> {
    while (this.size < count) {
      if (this.closed) throw new HungUp();
      this.socket.resume();
      await new Promise<void>((wake) => {
        this.wake = wake;
      });
    }
    const [first = Buffer.alloc(0)] = this.chunks;
    const isWhole = first.length >= count;
    const bytes = isWhole ? first : Buffer.concat(this.chunks);
    this.chunks.splice(0, isWhole ? 1 : this.chunks.length, bytes.subarray(count));
    this.size -= count;
    return bytes.subarray(0, count);
  }

  /** A length and what it counts. The first packets of a connection have no more than that. */
  async readPacket(): Promise<Buffer> {
    const length = (await this.take(4)).readUInt32BE();
    if (length < 4 || length > this.limit) throw violation("invalid message length");
    return this.take(length - 4);
  }

  async read(): Promise<Message> {
    return { type: (await this.take(1)).toString("latin1"), body: await this.readPacket() };
  }

  write(...parts: Uint8Array[]): void {
    if (this.socket.writable) this.socket.write(Buffer.concat(parts));
  }

  end(error?: { code: string; message: string }): void {
    if (error)
      this.write(encode("E", "SFATAL", "VFATAL", `C${error.code}`, `M${error.message}`, ""));
    this.socket.destroySoon();
  }
}
