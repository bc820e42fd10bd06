import type { Parameters } from "../../../database/connection.ts";
import type { ServerSocket } from "./socket.ts";

const INITIAL_BYTES = 32 * 1024;
/** Up to this length, a loop copies text more quickly than a call into native code. */
const SHORT_TEXT = 24;
const MAX_PARAMETERS = 65_535;

/** Asks for all the rows of what was last bound. */
const EXECUTE = Buffer.from("E\0\0\0\x09\0\0\0\0\0", "latin1");

/** Builds the messages for one write to a socket. */
export class MessageWriter {
  private bytes = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  private length = 0;
  private messageStart = 0;

  /** Drops whatever a failed attempt has left. */
  reset(): void {
    this.length = 0;
  }

  sendTo(socket: ServerSocket): void {
    socket.write(this.bytes, this.length);
    if (this.bytes.length > INITIAL_BYTES) this.bytes = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  }

  /** Any number of statements with no parameters, as a transaction unless one is open. */
  query(sql: string): void {
    this.begin("Q");
    this.string(sql);
    this.end();
  }

  /** Prepares a statement, and asks for its columns. Postgres infers the parameters' types. */
  prepare(name: string, sql: string): void {
    this.begin("P");
    this.string(name);
    this.string(sql);
    this.int16(0);
    this.end();
    this.begin("D");
    this.string(`S${name}`);
    this.end();
  }

  /** Runs a prepared statement. Its parameters and its columns all travel as text. */
  execute(name: string, parameters: Parameters): void {
    if (parameters.length > MAX_PARAMETERS)
      throw new Error(`A statement takes at most ${MAX_PARAMETERS} parameters.`);
    this.begin("B");
    this.string("");
    this.string(name);
    this.int16(0);
    this.int16(parameters.length);
    // This engine's codec writes every parameter as text.
    for (const value of parameters) this.parameter(value as string | null);
    this.int16(0);
    this.end();
    const bytes = this.reserve(EXECUTE.length);
    for (let index = 0; index < EXECUTE.length; index++)
      bytes[this.length++] = EXECUTE[index] as number;
  }

  deallocate(name: string): void {
    this.begin("C");
    this.string(`S${name}`);
    this.end();
  }

  /** Ends a group of statements. After an error, Postgres skips everything up to here. */
  sync(): void {
    this.begin("S");
    this.end();
  }

  private reserve(more: number): Buffer {
    if (this.length + more <= this.bytes.length) return this.bytes;
    const larger = Buffer.allocUnsafeSlow(this.bytes.length + this.length + more);
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
    return larger;
  }

  private begin(letter: string): void {
    this.reserve(5)[this.length] = letter.charCodeAt(0);
    this.messageStart = this.length + 1;
    this.length += 5;
  }

  private end(): void {
    this.setInt32(this.messageStart, this.length - this.messageStart);
  }

  private setInt32(at: number, value: number): void {
    const { bytes } = this;
    bytes[at] = value >> 24;
    bytes[at + 1] = value >> 16;
    bytes[at + 2] = value >> 8;
    bytes[at + 3] = value;
  }

  private int16(value: number): void {
    const bytes = this.reserve(2);
    bytes[this.length++] = value >> 8;
    bytes[this.length++] = value;
  }

  private string(text: string): void {
    this.text(text);
    this.reserve(1)[this.length++] = 0;
  }

  private parameter(value: string | null): void {
    this.reserve(4);
    const at = this.length;
    this.length += 4;
    if (value !== null) this.text(value);
    this.setInt32(at, value === null ? -1 : this.length - at - 4);
  }

  private text(text: string): void {
    if (text.length <= SHORT_TEXT && this.tryAscii(text)) return;
    const bytes = this.reserve(Buffer.byteLength(text));
    this.length += bytes.write(text, this.length);
  }

  private tryAscii(text: string): boolean {
    const bytes = this.reserve(text.length);
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code > 0x7f) return false;
      bytes[this.length + index] = code;
    }
    this.length += text.length;
    return true;
  }
}
