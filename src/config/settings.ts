import * as T from "@sinclair/typebox";
import { JsonSchema } from "../shapes/json-schema.ts";
import { Jobs, RouteErrors, Routes, Storage } from "./app-settings.ts";
import { limit, MIB, oneOf, section, text, texts } from "./setting-types.ts";

export const ENGINE_NAMES = ["postgres", "sqlite"] as const;
export type EngineName = (typeof ENGINE_NAMES)[number];

export const DEFAULT_PORT = 3773;
export const DEFAULT_POOL_SIZE = 10;
export const DEFAULT_QUICK_AFTER = 3;
export const DEFAULT_LIMITS = {
  bodyBytes: MIB,
  jsonDepth: 64,
  resultBytes: 32 * MIB,
  statementMs: 30_000,
  connectionWaitMs: 10_000,
  queue: 1000,
  shutdownMs: 30_000,
  subscriptions: 50_000,
  subscriptionsPerSocket: 1000,
};

export type Limits = typeof DEFAULT_LIMITS;

const Limits = section(
  {
    bodyBytes: limit(DEFAULT_LIMITS.bodyBytes, "The largest request body."),
    jsonDepth: limit(DEFAULT_LIMITS.jsonDepth, "The deepest nesting in a request.", 1000),
    resultBytes: limit(DEFAULT_LIMITS.resultBytes, "The largest result, or chunk of a stream."),
    statementMs: limit(DEFAULT_LIMITS.statementMs, "How long a query with no @timeout may run."),
    connectionWaitMs: limit(
      DEFAULT_LIMITS.connectionWaitMs,
      "How long a request may wait for a connection.",
    ),
    queue: T.Integer({
      minimum: 0,
      default: DEFAULT_LIMITS.queue,
      description: "How many requests may wait.",
    }),
    subscriptions: limit(
      DEFAULT_LIMITS.subscriptions,
      "The most live subscriptions, and the most sockets.",
    ),
    subscriptionsPerSocket: limit(
      DEFAULT_LIMITS.subscriptionsPerSocket,
      "The most live subscriptions of one client.",
    ),
    shutdownMs: limit(
      DEFAULT_LIMITS.shutdownMs,
      "How long running requests get to finish after SIGTERM.",
    ),
  },
  "Requests past a limit are refused.",
);

const Server = section(
  {
    connectionString: text(
      "A postgres:// URL or keyword=value list, or sqlite: and a path. Without one, serve runs the embedded database.",
    ),
    port: T.Integer({ minimum: 0, maximum: 65_535, default: DEFAULT_PORT }),
    host: text("The address to listen on. The default is 127.0.0.1."),
    static: text("A folder of files to serve, such as the built front end."),
    poolSize: limit(DEFAULT_POOL_SIZE, "The most connections to the database.", 1000),
    quickAfter: T.Union([T.Integer({ minimum: 0 }), T.Literal(false)], {
      default: DEFAULT_QUICK_AFTER,
      description:
        "How many quick runs a query needs before it may share a connection, or be sent with its commit. With false, none ever does.",
    }),
    origins: texts(
      "Other origins whose pages may call this server, such as https://app.example.com.",
    ),
    trustedProxies: texts("Addresses or CIDR ranges whose forwarded headers are believed."),
    liveHeaders: texts(
      "Headers besides Authorization that a browser may attach to a live subscription.",
    ),
    listenConnectionString: text(
      "A direct connection, past any pooler, on which live queries hear of changes.",
    ),
    replicas: texts("Connection strings of streaming replicas, which then answer reads."),
    adminPort: T.Integer({
      minimum: 0,
      maximum: 65_535,
      description: "Serves Prometheus metrics at /metrics.",
    }),
    adminHost: text("The address for adminPort. The default is 127.0.0.1."),
    shutdownDelayMs: T.Integer({
      minimum: 0,
      default: 0,
      description: "How long to go on serving after SIGTERM, with /readyz failing.",
    }),
    limits: Limits,
  },
  "Settings of squeal serve.",
);

const Jwt = section(
  {
    secret: texts("The HMAC secret, of 32 bytes or more. List several while rotating."),
    jwksUrl: text("Where the issuer publishes its public keys."),
    algorithms: texts(
      "The algorithms to accept. The default is HS256 with a secret; RS256, ES256 and EdDSA with keys.",
    ),
    issuer: texts("The iss claim to require."),
    audience: texts("The aud claim to require."),
    schemes: texts(
      "The words that may come before a token in Authorization. The default is Bearer.",
    ),
    cookie: text("A cookie to read the token from when there is no Authorization header."),
    provide: T.Record(T.String(), T.String(), {
      description: "Provided variables, each with the claim it comes from.",
    }),
    roles: texts(
      "The database roles that a token's role claim may name. Turns on row-level security.",
    ),
    roleClaim: text("The claim that names the role. The default is role."),
    anonymousRole: text("The database role for @public queries called without a token."),
    clockToleranceSeconds: T.Integer({ minimum: 0, maximum: 300, default: 0 }),
  },
  'Settings of the "@squeal/jwt" scope.',
);

const Client = section(
  {
    hooks: T.Union([T.Literal("react"), T.Literal(false)], {
      description: "Whether to generate React hooks.",
    }),
    out: text("The folder for generated TypeScript. By default, it goes beside each query."),
    case: oneOf(["preserve", "camel"], "camel gives the keys of results in camelCase."),
    columns: T.Record(T.String(), T.String(), {
      description: 'Your own types for columns, as in "person.id": "./ids.js#PersonId".',
    }),
    tables: T.Boolean({
      description: "Also write squeal.tables.ts, with SelectX and InsertX for each table.",
    }),
    importExtension: oneOf(
      [".js", ".ts"],
      "How generated files import squeal.client.ts. The default is .js.",
    ),
    jsFiles: T.Boolean({
      description: "Write a forwarding .js file beside every generated .ts file, or beside none.",
    }),
    types: section(
      {
        int8: oneOf(["string", "bigint", "number"], "number fails on a value past 2^53."),
        numeric: oneOf(
          ["string", "number"],
          "number may lose digits, and so may a fraction in JSON.",
        ),
        timestamptz: oneOf(["string", "Date"], "A Date that is sent back keeps its microseconds."),
        timestamp: oneOf(["string", "Date"], "Date reads it as UTC."),
        date: oneOf(["string", "Date"], "Date reads it as midnight in UTC."),
      },
      "Conversions in the generated client.",
    ),
  },
  "Settings of the generated client.",
);

const target = (description: string) =>
  T.Object({ out: T.String({ minLength: 1, description }) }, { additionalProperties: false });

const Targets = section(
  {
    python: target("The folder of the generated Python package."),
    openapi: target("A .json or .yaml file, or a folder for openapi.json."),
  },
  "What to generate besides TypeScript.",
);

const Log = section(
  {
    level: oneOf(["info", "warn", "error"], "info logs every request; warn only those that fail."),
    format: oneOf(["text", "json"], "The default is text on a terminal, and json elsewhere."),
  },
  "The server's log.",
);

const Tracing = section(
  {
    endpoint: text("An OTLP/HTTP receiver, such as http://127.0.0.1:4318."),
    serviceName: text("The default is squeal."),
    headers: T.Record(T.String(), T.String(), { description: "Sent to the receiver." }),
    sampleRatio: T.Number({
      minimum: 0,
      maximum: 1,
      default: 1,
      description: "For requests with no traceparent.",
    }),
  },
  "OpenTelemetry spans.",
);

const Audit = section(
  {
    guards: texts("The scopes that turn callers away. The default is all of yours but default."),
    privileged: texts(
      "The scopes whose callers may see everyone's rows. The default is those with admin or staff in their line.",
    ),
  },
  "Settings of squeal audit.",
);

export const ConfigSchema = section(
  {
    $schema: T.String(),
    engine: oneOf([...ENGINE_NAMES], "The kind of database. The default is postgres."),
    server: Server,
    scopes: T.Record(T.String(), texts("The files that implement the scope, in order."), {
      description:
        "Middleware, by the name that queries use after @. default runs for every query.",
    }),
    routes: Routes,
    routeErrors: RouteErrors,
    jobs: Jobs,
    storage: Storage,
    providedVariables: T.Record(T.String(), T.String(), {
      description: "Variables that scopes set, with their types.",
    }),
    schema: texts("Files, folders or globs. The default is migrations/, else schema.sql."),
    schemaVariables: T.Record(T.String(), T.String(), {
      description: "Values for the variables in schema files, such as :READER.",
    }),
    seed: texts(
      "Files that squeal dev runs once on the embedded database. The default is seed.sql and seeds/.",
    ),
    queries: texts("Globs. The default is **/*.squeal. One that starts with ! excludes."),
    types: T.Record(T.String(), JsonSchema, {
      description: "Named variable types, as JSON Schema.",
    }),
    client: Client,
    targets: Targets,
    jwt: Jwt,
    audit: Audit,
    build: section(
      { external: texts("Packages to leave out of the bundles, and to install beside the build.") },
      "Settings of squeal build.",
    ),
    log: Log,
    tracing: Tracing,
    rateLimit: section(
      { store: text("A redis:// or valkey:// URL, for counters that all servers share.") },
      "Settings of @rateLimit.",
    ),
  },
  "Squeal's configuration. Paths are relative to this file.",
);

export type Settings = T.Static<typeof ConfigSchema>;

export const toList = (value: string | string[] | undefined): string[] =>
  value === undefined ? [] : [value].flat();
