// Postgres's wire protocol: a message is a letter, a length that counts itself, and a body.

import { PostgresError } from "../errors.ts";

export interface Message {
  type: string;
  body: Buffer;
}

export const HEADER_BYTES = 5;

export function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

/** Each string gets its terminating zero. */
export function encode(type: string, ...parts: (string | Uint8Array)[]): Buffer {
  const body = Buffer.concat(
    parts.map((part) => (typeof part === "string" ? Buffer.from(`${part}\0`) : part)),
  );
  return Buffer.concat([Buffer.from(type), int32(body.length + 4), body]);
}

export const encodeAll = (messages: Message[]): Buffer =>
  Buffer.concat(messages.map(({ type, body }) => encode(type, body)));

/** For bytes that hold only whole messages. */
export function decodeAll(data: Uint8Array): Message[] {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const messages: Message[] = [];
  for (let start = 0; start < bytes.length; ) {
    const end = start + 1 + bytes.readUInt32BE(start + 1);
    messages.push({
      type: bytes.toString("latin1", start, start + 1),
      body: bytes.subarray(start + HEADER_BYTES, end),
    });
    start = end;
  }
  return messages;
}

/** The first `count` strings of a body. */
export const readStrings = (body: Buffer, count?: number): string[] =>
  body.toString().split("\0", count);

/** The body of an ErrorResponse: strings, each of which begins with a letter that names it. */
export function readError(body: Buffer): PostgresError {
  const field = Object.fromEntries(readStrings(body).map((text) => [text[0], text.slice(1)]));
  return new PostgresError({
    message: field.M ?? "",
    code: field.C ?? "XX000",
    hint: field.H,
    position: field.P,
    where: field.W,
    constraint: field.n,
    column: field.c,
    routine: field.R,
  });
}
