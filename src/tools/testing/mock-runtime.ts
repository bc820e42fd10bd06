// What follows is the same in every mock. It imports nothing, and runs wherever fetch does.

interface Refusal {
  code: string;
  message: string;
  details?: unknown;
}

/**
 * `data` is JSON text, which keeps the digits of its numbers. For a stream, it is a row to a line.
 */
type Reply = { data: string; file?: Blob } | { error: Refusal; status: number };

interface RecordedQuery {
  name: string;
  hash: string;
  stream?: boolean;
  file?: boolean;
  /** These and each case's variables are JSON text. */
  defaults?: string;
  cases: ({ name: string; variables: string } & Reply)[];
}

interface Choices {
  cases?: object;
  answers?: object;
}

/** A value as it travels in JSON. */
export type Sent<Value> = Value extends Date | bigint | Uint8Array
  ? string
  : Value extends string | number | boolean | null | undefined | Blob
    ? Value
    : { [Key in keyof Value]: Sent<Value[Key]> };

/** The result itself, or a function that gives it. The function may throw a `SquealError`. */
export type Answer<Variables, Result> =
  Result | ((variables: Sent<Variables>) => Result | Promise<Result>);

function toJson(result: unknown): string {
  return JSON.stringify(result ?? null, (_, value: unknown) => {
    if (value instanceof Uint8Array)
      return btoa(Array.from(value, (byte) => String.fromCharCode(byte)).join(""));
    return typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))
      ? String(value)
      : value;
  });
}

/**
 * The same for variables that differ only in their order, in quotes around a number, or in how a
 * time is written.
 */
function fingerprint({ defaults = "{}" }: RecordedQuery, variables: object): string {
  return JSON.stringify({ ...JSON.parse(defaults), ...variables }, (_, value: unknown) => {
    if (value instanceof Blob) return undefined;
    if (typeof value === "number") return String(value);
    if (typeof value === "string" && /^\d{4}-\d\d-\d\dT.*(Z|[+-]\d\d:\d\d)$/.test(value))
      return new Date(value).toJSON() ?? value;
    if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(
      Object.entries(value).sort(([left], [right]) => (left < right ? -1 : 1)),
    );
  });
}

const refuse = (status: number, code: string, message: string): Reply => ({
  error: { code, message },
  status,
});

async function replyFrom(
  answer: unknown,
  { stream }: RecordedQuery,
  variables: object,
): Promise<Reply> {
  try {
    const result: unknown = typeof answer === "function" ? await answer(variables) : answer;
    return {
      data: stream
        ? (result as unknown[]).map((row) => `${toJson(row)}\n`).join("")
        : toJson(result),
      ...(result instanceof Blob && { file: result }),
    };
  } catch (thrown) {
    if (!(thrown instanceof Error) || thrown.name !== "SquealError") throw thrown;
    const { code, message, details, status } = thrown as Error & Refusal & { status: number };
    return { error: { code, message, details }, status: Math.max(status, 400) };
  }
}

/** Queries with the same text share a hash, and so a request may be for any of `queries`. */
async function replyTo(
  queries: RecordedQuery[],
  variables: object,
  choices: Choices,
): Promise<Reply> {
  const answers = new Map(Object.entries(choices.answers ?? {}));
  const names = new Map<string, unknown>(Object.entries(choices.cases ?? {}));
  const query = queries.find(({ name }) => answers.has(name) || names.has(name)) ?? queries[0];
  if (!query)
    return refuse(
      404,
      "UNKNOWN_QUERY",
      "The mock does not know this query. Run squeal test --mock.",
    );
  if (answers.has(query.name)) return await replyFrom(answers.get(query.name), query, variables);
  const chosen = names.get(query.name);
  const sent = fingerprint(query, variables);
  const fitting =
    chosen === undefined
      ? queries
          .flatMap(({ cases }) => cases)
          .filter((one) => fingerprint(query, JSON.parse(one.variables)) === sent)
      : query.cases.filter(({ name }) => name === chosen);
  const wanted =
    chosen === undefined
      ? `has the variables ${JSON.stringify(variables)}`
      : `is called "${chosen}"`;
  return (
    fitting.find((one) => "data" in one) ??
    fitting[0] ??
    refuse(
      400,
      "BAD_REQUEST",
      `No case of ${query.name} ${wanted}. Add one, or give mockFetch cases or answers.`,
    )
  );
}

function bodyOf(reply: Reply, index?: number): string {
  if ("data" in reply) return `{"data":${reply.data}}`;
  return JSON.stringify({
    error: { ...reply.error, requestId: "mock", index },
    status: reply.status,
  });
}

const respond = (body: string, status = 200, type = "application/json"): Response =>
  new Response(body, { status, headers: { "content-type": type } });

/** An upload's variables, with its files among them. */
function readForm(form: FormData): object {
  const variables = JSON.parse(String(form.get("variables") ?? "{}"));
  form.forEach((file, name) => {
    if (name !== "variables") variables[name] = file;
  });
  return variables;
}

async function readBody(
  init: RequestInit | undefined,
  fallback: string,
): Promise<string | FormData> {
  const sent = init?.body ?? fallback;
  if (sent instanceof FormData) return sent;
  if (!(sent instanceof ReadableStream)) return String(sent);
  return await new Response(sent, { headers: init?.headers ?? {} }).formData();
}

async function respondTo(
  recorded: RecordedQuery[],
  choices: Choices,
  { pathname, searchParams }: URL,
  body: string | FormData,
): Promise<Response> {
  const sent =
    typeof body === "string"
      ? JSON.parse(body || `{"variables":${searchParams.get("variables") ?? "{}"}}`)
      : { variables: readForm(body) };
  const withHash = (hash: unknown): RecordedQuery[] =>
    recorded.filter((query) => query.hash === hash);
  if (!pathname.endsWith("/batch")) {
    const queries = withHash(/\/q\/(\w+)$/.exec(pathname)?.[1]);
    const reply = await replyTo(queries, sent.variables ?? {}, choices);
    if ("error" in reply) return respond(bodyOf(reply), reply.status);
    if (queries[0]?.file) {
      // A case has a row, and no bytes.
      if (reply.data !== "null") return new Response(reply.file ?? "");
      return respond(bodyOf(refuse(404, "NOT_FOUND", "There is no such file.")), 404);
    }
    return queries[0]?.stream
      ? respond(reply.data, 200, "application/x-ndjson")
      : respond(bodyOf(reply));
  }
  const results: string[] = [];
  for (const { hash, variables = {} } of sent.queries) {
    const reply = await replyTo(withHash(hash), variables, choices);
    if (sent.atomic && "error" in reply)
      return respond(bodyOf(reply, results.length), reply.status);
    results.push(bodyOf(reply));
  }
  return respond(`{"results":[${results.join()}]}`);
}

export type MockFetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>;

/** `mockFetch`, without the project's types. */
export function replay(recorded: RecordedQuery[], choices: Choices): MockFetch {
  return async (input, init) => {
    const [url, body] =
      typeof input === "object" && "url" in input ? [input.url, await input.text()] : [input, ""];
    const response = await respondTo(
      recorded,
      choices,
      new URL(url, "http://localhost"),
      await readBody(init, body),
    );
    if (init?.signal?.aborted) throw init.signal.reason;
    return response;
  };
}
