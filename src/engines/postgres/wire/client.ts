import { messageOf } from "../../../base/diagnostics.ts";
import {
  ConnectionLost,
  type Parameters,
  type ResultColumn,
} from "../../../database/connection.ts";
import type { Endpoint } from "../address/dialer.ts";
import type { PostgresError } from "../errors.ts";
import { Login } from "./login.ts";
import { encode, HEADER_BYTES, int32, type Message, readError, readStrings } from "./messages.ts";
import type { MessageReader, MessageSink } from "./reader.ts";
import { RelaySink } from "./relay.ts";
import { WireResult } from "./result.ts";
import { ServerSocket } from "./socket.ts";
import { MessageWriter } from "./writer.ts";

/** One statement among those that are sent together. */
export interface Step {
  sql: string;
  parameters?: Parameters;
  /** Parse it anew, and rely on no prepared statement. */
  once?: boolean;
}

/** All that the server said to one group of statements. */
export interface Reply {
  /** One for each statement that finished. After an error, Postgres skips the rest. */
  results: WireResult[];
  /** The server's error for the next statement. */
  error?: PostgresError;
  /** The connection ended, so the reply may lack results for statements that did finish. */
  lost?: ConnectionLost;
  /** The session is left in a transaction that can only be rolled back. */
  inFailedTransaction: boolean;
}

/** A statement could not be put into messages, and so nothing has been sent. */
export class NotSent extends Error {}

interface Prepared {
  name: string;
  /** Undefined until Postgres has described it. */
  columns: ResultColumn[] | undefined;
}

/** A group of statements on its way. With no steps, it is one text of any number of them. */
interface Request {
  steps: Step[];
  statements: Prepared[];
  /** How many of the statements have been given their parameters, and so have begun to run. */
  startedCount: number;
  reply: Reply;
  resolve(reply: Reply): void;
}

const CANCEL_REQUEST = 80877102;
const CANCEL_TIMEOUT_MS = 5000;
/** Each takes memory in Postgres. Past this many, the oldest gives way. */
const MAX_PREPARED = 2000;
/** The bytes of a RowDescription's field after its name, and where its type is among them. */
const [FIELD_BYTES, TYPE_OFFSET] = [18, 6];
const [ZERO, NINE] = [0x30, 0x39];
/** Parsed and deallocated; a statement's parameter types, and a setting's new value. */
const PASSED_OVER = "13tS";
const FAILED_TRANSACTION = 0x45;
const NO_RESULT = new WireResult();
const NO_PARAMETERS: Parameters = [];

// Writing never waits, so one buffer serves every connection.
const writer = new MessageWriter();

function readColumns(body: Buffer): ResultColumn[] {
  let at = 2;
  return Array.from({ length: body.readUInt16BE() }, () => {
    const nameEnd = body.indexOf(0, at);
    const name = body.toString("utf8", at, nameEnd);
    at = nameEnd + 1 + FIELD_BYTES;
    return { name, type: body.readUInt32BE(nameEnd + 1 + TYPE_OFFSET) };
  });
}

/** The number at the end of a tag such as "INSERT 0 3". Some commands have none. */
function readCount(bytes: Buffer, end: number): number | undefined {
  let count: number | undefined;
  for (let at = end - 2, scale = 1; ; at--, scale *= 10) {
    const byte = bytes[at] as number;
    if (byte < ZERO || byte > NINE) return count;
    count = (count ?? 0) + (byte - ZERO) * scale;
  }
}

/**
 * One session, in Postgres's own protocol. The server has its own client, because it needs three
 * things that the libraries do not give: several statements before one Sync, rows as bytes with no
 * object for each cell, and the size of a row before that row takes any memory.
 */
export class WireClient implements MessageSink {
  /** Is told how many bytes the running request has brought, and may close the client. */
  onBytes: ((total: number) => void) | undefined;
  onNotification: ((channel: string, payload: string) => void) | undefined;
  /** Resolves when the connection has ended, for any reason. */
  readonly closed: Promise<void>;
  private readonly socket: ServerSocket;
  private readonly reader: MessageReader;
  private readonly endpoint: Endpoint;
  private readonly cancelKey: Buffer | undefined;
  private readonly prepared = new Map<string, Prepared>();
  private preparedCount = 0;
  private request: Request | undefined;
  /** Settles when the running request has. Only a request that has to wait for it makes one. */
  private turn: PromiseWithResolvers<void> | undefined;
  private result = new WireResult();
  private receivedBytes = 0;

  private constructor(
    socket: ServerSocket,
    reader: MessageReader,
    endpoint: Endpoint,
    cancelKey: Buffer | undefined,
  ) {
    this.socket = socket;
    this.reader = reader;
    this.endpoint = endpoint;
    this.cancelKey = cancelKey;
    reader.sink = this;
    this.closed = new Promise((resolve) => {
      socket.onClose = (reason) => {
        this.abandonRequest(reason);
        resolve();
      };
    });
  }

  /** `settings` are the session's own from its start, so that `RESET` goes back to them. */
  static async connect(endpoint: Endpoint, settings: Record<string, string>): Promise<WireClient> {
    const socket = new ServerSocket();
    const seconds = endpoint.address.timeoutSeconds;
    const giveUp = (): void => socket.close(new Error(`No answer came in ${seconds} seconds.`));
    const timer = seconds > 0 ? setTimeout(giveUp, seconds * 1000) : undefined;
    try {
      await socket.connect(endpoint);
      const login = new Login(socket, endpoint);
      const cancelKey = await login.run(settings);
      if (socket.isClosed) throw new Error("The server closed the connection.");
      return new WireClient(socket, login.reader, endpoint, cancelKey);
    } catch (error) {
      socket.close(error as Error);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  get isClosed(): boolean {
    return this.socket.isClosed;
  }

  get isBusy(): boolean {
    return this.request !== undefined;
  }

  /** Sends statements in one write, and waits for the answer to all of them. */
  send(steps: Step[]): Promise<Reply> {
    if (this.request) return this.waitForTurn().then(() => this.send(steps));
    writer.reset();
    if (this.prepared.size > MAX_PREPARED) this.dropOldestPrepared();
    const statements: Prepared[] = [];
    try {
      for (const step of steps) {
        const statement = this.prepare(step);
        statements.push(statement);
        writer.execute(statement.name, step.parameters ?? NO_PARAMETERS);
      }
    } catch (error) {
      this.forgetUnprepared(steps);
      return Promise.reject(new NotSent(messageOf(error)));
    }
    writer.sync();
    return this.start(steps, statements);
  }

  /** Sends a text that may hold several statements. */
  query(sql: string): Promise<Reply> {
    if (this.request) return this.waitForTurn().then(() => this.query(sql));
    writer.reset();
    writer.query(sql);
    return this.start([], []);
  }

  /** Sends whole messages that have one answer, and returns that answer's bytes. */
  async relay(messages: Buffer): Promise<Buffer> {
    while (this.request) await this.waitForTurn();
    let answer: Buffer | undefined;
    this.reader.sink = new RelaySink((bytes) => {
      answer = bytes;
      this.reader.sink = this;
      this.finishRequest();
    });
    const { lost } = await this.start([], [], messages);
    if (!answer) throw lost;
    return answer;
  }

  private waitForTurn(): Promise<void> {
    this.turn ??= Promise.withResolvers();
    return this.turn.promise;
  }

  private prepare({ sql, once }: Step): Prepared {
    // A pooler may give the next request to a session that lacks the statement.
    const isKept = !once && !this.endpoint.pooled;
    const known = isKept ? this.prepared.get(sql) : undefined;
    if (known) return known;
    const name = isKept ? `s${++this.preparedCount}` : "";
    const statement: Prepared = { name, columns: undefined };
    if (isKept) this.prepared.set(sql, statement);
    writer.prepare(name, sql);
    return statement;
  }

  /** Sends what the writer holds, or else `messages`. */
  private start(steps: Step[], statements: Prepared[], messages?: Buffer): Promise<Reply> {
    return new Promise((resolve) => {
      const reply = { results: [], inFailedTransaction: false };
      this.request = { steps, statements, startedCount: 0, reply, resolve };
      this.receivedBytes = 0;
      if (this.isClosed) this.abandonRequest(new Error("The connection is closed."));
      else if (messages) this.socket.write(messages);
      else writer.sendTo(this.socket);
    });
  }

  private forgetUnprepared(steps: Step[]): void {
    for (const { sql } of steps) if (!this.prepared.get(sql)?.columns) this.prepared.delete(sql);
  }

  private dropOldestPrepared(): void {
    for (const [sql, { name }] of this.prepared) {
      if (this.prepared.size <= MAX_PREPARED) return;
      this.prepared.delete(sql);
      writer.deallocate(name);
    }
  }

  admits(size: number): boolean {
    this.onBytes?.(this.receivedBytes + size);
    return !this.isClosed;
  }

  onRows(bytes: Buffer, start: number, end: number, count: number): void {
    if (!this.request) return;
    this.result.addRows(bytes, start, end, count);
    this.receivedBytes += end - start;
    this.onBytes?.(this.receivedBytes);
  }

  onMessage(bytes: Buffer, start: number, end: number): void {
    const type = String.fromCharCode(bytes[start] as number);
    if (type === "C") this.finishStatement(readCount(bytes, end));
    else if (type === "2" && this.request) this.request.startedCount++;
    else if (type === "Z") this.finishRequest(bytes[end - 1] === FAILED_TRANSACTION);
    else if (!PASSED_OVER.includes(type))
      this.onRareMessage({ type, body: bytes.subarray(start + HEADER_BYTES, end) });
  }

  private onRareMessage({ type, body }: Message): void {
    if (type === "T") this.noteColumns(readColumns(body));
    else if (type === "n") this.noteColumns([]);
    else if (type === "I") this.finishStatement(0);
    else if (type === "E") this.noteError(readError(body));
    else if (type === "N") this.result.isUnreplicated ||= body.includes("\0RSyncRepWaitForLSN\0");
    else if (type === "A") {
      const [channel = "", payload = ""] = readStrings(body.subarray(4));
      this.onNotification?.(channel, payload);
    } else throw new Error("The server sent a message that Squeal cannot take, such as COPY's.");
  }

  private noteColumns(columns: ResultColumn[]): void {
    const { request } = this;
    const index = request?.reply.results.length ?? 0;
    const statement = request?.statements[index];
    this.result.columns = columns;
    if (statement) statement.columns = columns;
  }

  private finishStatement(count: number | undefined): void {
    const { request, result } = this;
    if (!request) return;
    const { results } = request.reply;
    const columns = request.statements[results.length]?.columns ?? result.columns;
    // Most statements only begin or end something.
    if (columns.length === 0 && !count && result.length === 0 && !result.isUnreplicated) {
      results.push(NO_RESULT);
      return;
    }
    result.columns = columns;
    result.count = count ?? result.length;
    results.push(result);
    this.result = new WireResult();
  }

  private noteError(error: PostgresError): void {
    // Between requests, an error can only be the server's last word.
    if (!this.request) throw error;
    const { steps, startedCount, reply } = this.request;
    error.hasStarted = steps.length === 0 || startedCount > reply.results.length;
    reply.error ??= error;
    this.result = new WireResult();
  }

  private finishRequest(inFailedTransaction = false): void {
    const { request, turn } = this;
    if (!request) return;
    request.reply.inFailedTransaction = inFailedTransaction;
    if (request.reply.error) this.forgetUnprepared(request.steps);
    this.request = undefined;
    this.turn = undefined;
    request.resolve(request.reply);
    turn?.resolve();
  }

  private abandonRequest(reason: Error): void {
    const reply = this.request?.reply;
    if (reply) reply.lost = new ConnectionLost((reply.error ?? reason).message);
    this.result = new WireResult();
    this.finishRequest();
  }

  /** Asks the server, on another socket, to stop whatever this session is running. */
  async cancel(): Promise<void> {
    if (!this.cancelKey) return;
    const socket = new ServerSocket();
    const timer = setTimeout(() => socket.close(new Error("No answer.")), CANCEL_TIMEOUT_MS);
    try {
      await socket.connect(this.endpoint);
      socket.write(encode("", int32(CANCEL_REQUEST), this.cancelKey));
      // PgBouncer drops a request whose sender has left, so the server is left to close first.
      timer.unref();
    } catch (error) {
      clearTimeout(timer);
      socket.close(error as Error);
    }
  }

  close(): void {
    const reason = new Error("The connection is closed.");
    if (this.request) this.socket.close(reason);
    else {
      this.socket.write(encode("X"));
      this.socket.end(reason);
    }
  }
}
