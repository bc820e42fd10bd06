import { expect } from "bun:test";
import { type Server, until } from "../support/project.ts";
import { listFolder, png, toForm } from "../support/uploads.ts";
import type { Answer, Dialect, Queries, Row } from "./row.ts";

/** A step, with its query looked up. */
export interface Request {
  name: string;
  hash: string;
  variables: object;
  /** The provided variables that the query uses. */
  provided: string[];
}

type Send = (
  server: Server,
  requests: Request[],
  headers: Record<string, string>,
) => Promise<Answer[]>;

export interface Way {
  name: string;
  /**
   * For a way that needs a copy of each query: what to add to the copy's name and to its header, in
   * which NAME stands for that name.
   */
  copy?: { suffix: string; header: string; onlyWrites?: boolean };
  /** Whether hashes come from the kept release, and not from today's whitelist. */
  kept?: boolean;
  /** Whether all steps are parts of one request's transaction, and so share its session. */
  sharesSession?: boolean;
  /** Why a row cannot go by this way, if it cannot. */
  whyNot?(row: Row): string | undefined;
  send: Send;
}

/** Queries that the ways themselves need. */
export const WAY_QUERIES: Queries = {
  neighbourWrite: "#mark uuid\nINSERT INTO neighbour VALUES ({mark})",
  neighbourRead: "#mark uuid\n:one :pluck\nSELECT count(*) FROM neighbour WHERE mark = {mark}",
  neighbourBlock: "SELECT 1 AS one FROM pg_advisory_xact_lock(-1), pg_sleep(0.002)",
  neighbourLook: `:one
    SELECT current_user::text AS role, coalesce(current_setting('request.jwt.claims', true), '') AS claims`,
  neighbourSign: `:one
    INSERT INTO signature DEFAULT VALUES RETURNING role, claims`,
  neighbourTouch: ":one\nUPDATE signature SET role = DEFAULT WHERE false RETURNING role",
  relayInRead:
    "#requests string\n@signedIn\n@public\n@relay\n:one :pluck\nSELECT {requests}::text AS text",
  relayToJob:
    "#requests string\n@signedIn\n@public\n@relayToJob\n:one :pluck\nSELECT {requests}::text AS text",
  jobAnswer: "#id uuid\n:one :pluck\nSELECT text FROM job_answer WHERE id = {id}",
  relayInMutation: `#requests string\n@signedIn\n@public\n@relay\n:one :pluck
    INSERT INTO neighbour VALUES (NULL) RETURNING {requests}::text AS text`,
};

export const WAY_SCHEMA = `CREATE TABLE neighbour (mark uuid);
  CREATE TABLE job_answer (id uuid, text text);
  CREATE TABLE signature (
    role text NOT NULL DEFAULT current_user,
    claims text NOT NULL DEFAULT coalesce(current_setting('request.jwt.claims', true), ''));`;

export const WAY_SCOPES = {
  // It catches the functions' errors, so the request commits, and a failed function must have
  // undone its own work.
  relay: `async afterExecute({ results: [row], variables }, ctx) {
    const { relay } = await import("../relay.ts");
    row.text = await relay(row.text, variables, ctx.db);
  }`,
  relayToJob: `async afterExecute({ results: [row], variables }, ctx) {
    row.text = await ctx.enqueue("relay", { requests: row.text, variables });
  }`,
};

/** The relay runs server functions on ctx.db, and answers with what they gave. */
export const WAY_FILES = {
  "relay.ts": `import { pool } from "@squeal/server";
  import * as server from "./rows.squeal.server.js";
  export async function relay(requests, fromScopes, db) {
    const answers = [];
    for (const { name, variables, provided } of JSON.parse(requests)) {
      for (const key of provided) variables[key] = fromScopes[key];
      if (variables.bytes) variables.bytes = Uint8Array.fromBase64(variables.bytes);
      try {
        answers.push({ data: await server[name](db, variables) });
      } catch (error) {
        answers.push({ error: { code: error.code, message: error.shown ?? error.message } });
      }
    }
    return JSON.stringify(answers, (_, value) => {
      if (value instanceof Uint8Array) return value.toBase64();
      return typeof value === "number" && !Number.isFinite(value) ? String(value) : value;
    });
  }
  export default async ({ requests, variables }, ctx) => {
    const text = await relay(requests, variables, ctx.db);
    await pool.query("INSERT INTO job_answer VALUES ($1, $2)", [ctx.id, text]);
  };`,
};

export const WAY_ROUTE_FILE = `
  const keepDigits = (_, value, { source }) => (typeof value === "number" ? JSON.rawJSON(source) : value);
  export default async (request, ctx) =>
    Response.json({ data: await ctx.call(ctx.params.name, JSON.parse(await request.text(), keepDigits)) });`;

function toAnswer(
  body: { data?: unknown; error?: { code: string } },
  text: string,
  headers?: Headers,
): Answer {
  return { outcome: body.error ? body.error.code : body.data, text, headers };
}

/** For ways that carry one query at a time. */
function oneByOne(
  sendOne: (server: Server, request: Request, headers: object) => Promise<Answer>,
): Send {
  return async (server, requests, headers) => {
    const answers: Answer[] = [];
    for (const request of requests) answers.push(await sendOne(server, request, headers));
    return answers;
  };
}

const post = oneByOne(async (server, { hash, variables }, headers) => {
  const response = await server.post(`/q/${encodeURIComponent(hash)}`, { variables }, { headers });
  return toAnswer(response, response.text, response.headers);
});

const get = oneByOne(async (server, { hash, variables }, headers) => {
  const search = new URLSearchParams({ variables: JSON.stringify(variables) });
  const response = await server.send(`/q/${encodeURIComponent(hash)}?${search}`, { headers });
  return toAnswer(response, response.text, response.headers);
});

/** A route's answer has no `data` around it, and a `:one` with no row is a 404. */
function fromRoute({ status, text, headers }): Answer {
  const body = text ? JSON.parse(text) : null;
  if (status < 400) return toAnswer({ data: body }, text, headers);
  return toAnswer(body.error.code === "NOT_FOUND" ? { data: null } : body, text, headers);
}

const postToRoute = oneByOne(async (server, { name, variables }, headers) =>
  fromRoute(await server.post(`/r/${name}`, variables, { headers })),
);

const postToRouteFile = oneByOne(async (server, { name, variables }, headers) => {
  const response = await server.post(`/relay/${name}`, variables, { headers });
  return toAnswer(response, response.text, response.headers);
});

/** A mutation goes as a form, with a file. No row stores that file's key, so it must not stay. */
const postWithFile = oneByOne(async (server, request, headers) => {
  const { name, hash, variables } = request;
  if (!server.project.whitelist().some((entry) => entry.name === name))
    return (await post(server, [request], { ...headers }))[0];
  const body = toForm(variables, { attachment: png() });
  const response = await server.send(`/q/${encodeURIComponent(hash)}`, {
    method: "POST",
    body,
    headers,
  });
  expect(listFolder(server.project)).toEqual([]);
  return toAnswer(response, response.text, response.headers);
});

const toItem = ({ hash, variables }: Request) => ({ hash, variables });

/** A batch of the requests alone. */
function bareBatch(atomic: boolean): Send {
  return async (server, requests, headers) => {
    const response = await server.post(
      "/batch",
      { queries: requests.map(toItem), atomic },
      { headers },
    );
    return requests.map((_, index) =>
      toAnswer(response.results?.[index] ?? response, response.text, response.headers),
    );
  };
}

/**
 * A batch with a write before the requests and a read after them, which must both behave whatever
 * lies between.
 */
function batchWithNeighbours(atomic: boolean): Send {
  return async (server, requests, headers) => {
    const variables = { mark: crypto.randomUUID() };
    const [write, read] = ["neighbourWrite", "neighbourRead"].map(
      (name): Request => ({ name, hash: server.hashOf(name), variables, provided: [] }),
    );
    const answers = await bareBatch(atomic)(server, [write, ...requests, read], headers);
    const lastOutcome = answers.at(-1)?.outcome;
    const batchFailed = atomic && typeof lastOutcome === "string";
    if (!batchFailed) expect(lastOutcome).toBe(1);
    expect(await server.data("neighbourRead", variables)).toBe(batchFailed ? 0 : 1);
    return answers.slice(1, -1);
  };
}

const stream = oneByOne(async (server, { hash, variables }, headers) => {
  const response = await fetch(`${server.url}/q/${encodeURIComponent(hash)}`, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify({ variables }),
  });
  const chunks: Uint8Array[] = [];
  let wasCut = false;
  try {
    for await (const chunk of response.body) chunks.push(chunk);
  } catch {
    wasCut = true;
  }
  const text = Buffer.concat(chunks).toString();
  const lines = text.split("\n");
  // Every row ends with a line break. Text after the last one is an error.
  const rest = lines.pop();
  if (rest) return toAnswer(JSON.parse(rest), text, response.headers);
  expect(wasCut).toBe(false);
  return toAnswer({ data: lines.map((line) => JSON.parse(line)) }, text, response.headers);
});

/** Earlier subscriptions stay open on the socket while later ones start. */
const subscribe: Send = async (server, requests, headers) => {
  const socket = new WebSocket(`${server.url.replace("http", "ws")}/live`);
  const answers: Answer[] = [];
  socket.onmessage = ({ data: text }) => {
    const message = JSON.parse(text);
    answers[message.id] ??= toAnswer(message, text);
  };
  try {
    await until(() => socket.readyState === WebSocket.OPEN, "the socket to open");
    for (const [id, request] of requests.entries()) {
      socket.send(JSON.stringify({ id, ...toItem(request), headers }));
      await until(() => answers[id], `the first message for ${request.name}`);
    }
    return answers;
  } finally {
    socket.close();
  }
};

type ReadRelayed = (server: Server, data: string) => string | Promise<string>;

const waitForJob: ReadRelayed = (server, id) => until(() => server.data("jobAnswer", { id }));

function relayThrough(query: string, read: ReadRelayed = (_, text) => text): Send {
  return async (server, requests, headers) => {
    const response = await server.call(query, { requests: JSON.stringify(requests) }, { headers });
    if (response.error) return requests.map(() => toAnswer(response, response.text));
    return JSON.parse(await read(server, response.data)).map((body: object) =>
      toAnswer(body, JSON.stringify(body)),
    );
  };
}

const readsOnly = (row: Row) => (row.writes ? "This way cannot carry a mutation." : undefined);

function runsNoScopes(row: Row): string | undefined {
  // The relay signs the caller in, and a server function has @timeout and @expectRows built in.
  const otherScope = /^\s*@(?!signedIn|public|timeout|expectRows)/m;
  const texts = Object.values({ ...row.reads, ...row.writes });
  return texts.some((text) => otherScope.test(text))
    ? "A server function runs no scopes."
    : undefined;
}

const SERVER_COPY = { suffix: "OnServer", header: ":server" };

export const WAYS: Way[] = [
  { name: "call", send: post },
  { name: "GET", whyNot: readsOnly, send: get },
  { name: "batch", send: batchWithNeighbours(false) },
  { name: "batch of reads", whyNot: readsOnly, send: bareBatch(false) },
  { name: "atomic batch", send: batchWithNeighbours(true) },
  { name: "atomic batch of reads", whyNot: readsOnly, send: bareBatch(true) },
  {
    name: "stream",
    copy: { suffix: "AsStream", header: ":stream" },
    whyNot: readsOnly,
    send: stream,
  },
  {
    name: "subscription",
    copy: { suffix: "Live", header: "@live" },
    whyNot: readsOnly,
    send: subscribe,
  },
  {
    name: "ctx.db in a read",
    copy: SERVER_COPY,
    whyNot: runsNoScopes,
    send: relayThrough("relayInRead"),
  },
  {
    name: "ctx.db in a mutation",
    sharesSession: true,
    copy: SERVER_COPY,
    whyNot: runsNoScopes,
    send: relayThrough("relayInMutation"),
  },
  { name: "@route", copy: { suffix: "Routed", header: "@route POST /r/NAME" }, send: postToRoute },
  { name: "ctx.call in a route file", send: postToRouteFile },
  {
    name: "ctx.db in a job",
    copy: SERVER_COPY,
    // It runs by itself, as it does in a read.
    whyNot: (row) => row.except?.["ctx.db in a read"] ?? runsNoScopes(row),
    send: relayThrough("relayToJob", waitForJob),
  },
  {
    name: "upload",
    copy: { suffix: "WithFile", header: "#attachment file(..1KB)", onlyWrites: true },
    whyNot: (row) => (row.writes ? undefined : "Only a mutation takes a file."),
    send: postWithFile,
  },
  { name: "kept release", kept: true, send: post },
];

export const listWays = ({ exceptWays }: Dialect): Way[] =>
  WAYS.filter(({ name }) => !exceptWays?.[name]);

export const appliesTo = (way: Way, row: Row): boolean =>
  !(row.except?.[way.name] ?? way.whyNot?.(row));

/** For a row's `except`: one reason for both ways through `ctx.db`. */
export const notOnCtxDb = (reason: string) => ({
  "ctx.db in a read": reason,
  "ctx.db in a mutation": reason,
});
