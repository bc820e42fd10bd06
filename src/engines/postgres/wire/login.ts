import type { Endpoint } from "../address/dialer.ts";
import { encode, HEADER_BYTES, int32, type Message, readError, readStrings } from "./messages.ts";
import { MessageReader } from "./reader.ts";
import { SCRAM_WITH_BINDING, Scram } from "./scram.ts";
import type { ServerSocket } from "./socket.ts";

const VERSION_3 = 3 << 16;
const MAX_MESSAGE_BYTES = 64 * 1024;

/** What an Authentication message asks for or says, by its number. */
const [ACCEPTED, PASSWORD, MD5, SASL, SASL_CHALLENGE, SASL_OUTCOME] = [0, 3, 5, 10, 11, 12];

/** The names by which `require_auth` knows the first request. */
const METHODS: Record<number, string> = {
  [ACCEPTED]: "none",
  [PASSWORD]: "password",
  [MD5]: "md5",
  [SASL]: "scram-sha-256",
};

const md5 = (...parts: (string | Buffer)[]): string =>
  Bun.MD5.hash(Buffer.concat(parts.map((part) => Buffer.from(part))), "hex");

/** `require_auth` lists either the methods that are allowed, or with `!`, those that are not. */
function allowsMethod(requireAuth: string | undefined, method: string): boolean {
  if (!requireAuth) return true;
  const listed = requireAuth.split(",");
  return requireAuth.startsWith("!") ? !listed.includes(`!${method}`) : listed.includes(method);
}

/** Starts a session on a connected socket. */
export class Login {
  /** It may hold the start of a message, so the session must go on reading with it. */
  readonly reader: MessageReader;
  private readonly socket: ServerSocket;
  private readonly endpoint: Endpoint;
  private readonly inbox: Message[] = [];
  private arrival = Promise.withResolvers<void>();
  private failure: Error | undefined;

  constructor(socket: ServerSocket, endpoint: Endpoint) {
    this.socket = socket;
    this.endpoint = endpoint;
    this.reader = new MessageReader({
      admits: (size) => size <= MAX_MESSAGE_BYTES,
      onRows: () => undefined,
      onMessage: (bytes, start, end) => {
        const type = bytes.toString("latin1", start, start + 1);
        this.inbox.push({ type, body: bytes.subarray(start + HEADER_BYTES, end) });
        this.arrival.resolve();
      },
    });
    socket.onData = (chunk) => this.reader.read(chunk);
    socket.onClose = (reason) => {
      this.failure = reason;
      this.arrival.resolve();
    };
  }

  /** Returns the key that cancels the session's statements. */
  async run(settings: Record<string, string>): Promise<Buffer | undefined> {
    const { user, database } = this.endpoint.address;
    const words = Object.entries({ ...settings, user, database, client_encoding: "UTF8" }).flat();
    if (words.some((word) => word.includes("\0")))
      throw new Error("The connection string holds a zero byte.");
    // The first message has no letter.
    this.socket.write(encode("", int32(VERSION_3), ...words, ""));
    await this.authenticate();
    let cancelKey: Buffer | undefined;
    while (true) {
      const { type, body } = await this.receive();
      if (type === "K") cancelKey = Buffer.from(body);
      if (type === "Z") return cancelKey;
    }
  }

  private async receive(): Promise<Message> {
    while (true) {
      const message = this.inbox.shift();
      if (message?.type === "E") throw readError(message.body);
      if (message?.type === "N") continue;
      if (message) return message;
      if (this.failure) throw this.failure;
      this.arrival = Promise.withResolvers();
      await this.arrival.promise;
    }
  }

  private async receiveRequest(expected?: number): Promise<{ request: number; data: Buffer }> {
    const { type, body } = await this.receive();
    const request = type === "R" ? body.readInt32BE() : undefined;
    if (request === undefined || (expected !== undefined && request !== expected))
      throw new Error("The server broke off the sign-in.");
    return { request, data: body.subarray(4) };
  }

  private async authenticate(): Promise<void> {
    const { address, password } = this.endpoint;
    const { request, data } = await this.receiveRequest();
    const method = METHODS[request];
    if (!method) throw new Error("The server asks for a way to sign in that Squeal does not have.");
    if (!allowsMethod(address.requireAuth, method))
      throw new Error(`The server's way to sign in, ${method}, is not allowed by require_auth.`);

    const certificate = address.channelBinding === "disable" ? undefined : this.socket.certificate;
    const scram =
      request === SASL ? new Scram(password, readStrings(data), certificate) : undefined;
    if (address.channelBinding === "require" && scram?.mechanism !== SCRAM_WITH_BINDING)
      throw new Error("The server does not offer the channel binding that is required.");
    if (request === ACCEPTED) return;

    if (scram) await this.exchange(scram);
    else if (request === PASSWORD) this.socket.write(encode("p", password));
    else this.socket.write(encode("p", `md5${md5(md5(password, address.user), data)}`));
    await this.receiveRequest(ACCEPTED);
  }

  private async exchange(scram: Scram): Promise<void> {
    const first = Buffer.from(scram.firstMessage);
    this.socket.write(encode("p", scram.mechanism, int32(first.length), first));
    const challenge = await this.receiveRequest(SASL_CHALLENGE);
    this.socket.write(encode("p", Buffer.from(await scram.answer(challenge.data.toString()))));
    scram.verify((await this.receiveRequest(SASL_OUTCOME)).data.toString());
  }
}
