import * as T from "@sinclair/typebox";
import { limit, section, text } from "./setting-types.ts";

// The settings of routes, jobs and stored files.

/** A file's path, alone or with options. */
const codeFile = <Options extends T.TProperties>(options: Options, description: string) =>
  T.Union([
    text(description),
    T.Object({ file: text(description), ...options }, { additionalProperties: false }),
  ]);

export const Routes = T.Record(
  T.String(),
  codeFile(
    {
      crossSite: T.Optional(
        T.Boolean({ description: "Lets in requests with cookies that other sites' pages make." }),
      ),
      bodyBytes: T.Optional(
        T.Integer({
          minimum: 1,
          maximum: 2 ** 30,
          description: "The largest body. The default is server.limits.bodyBytes.",
        }),
      ),
      timeoutMs: T.Optional(
        T.Integer({
          minimum: 1,
          maximum: 2 ** 31 - 1,
          description: "How long it may take to return. The default is server.limits.statementMs.",
        }),
      ),
    },
    "The file whose default export answers the request.",
  ),
  { description: 'Route files, by method and path, as in "POST /webhooks/pay" or "/api/auth/*".' },
);

export type RouteSetting = Exclude<T.Static<typeof Routes>[string], string>;

export const RouteErrors = T.Record(
  T.String(),
  text("The file whose default export gives an error its body."),
  { description: 'Files that give the errors of routes another form, by path, as in "/api/*".' },
);

export const JOB_DEFAULTS = {
  retries: 10,
  retryDelaySeconds: 1,
  backoff: true,
  timeoutMs: 900_000,
  concurrency: 10,
  timeZone: "UTC",
};

const DAY_SECONDS = 86_400;

const count = (fallback: number, description: string, maximum: number): T.TInteger =>
  T.Integer({ minimum: 0, maximum, default: fallback, description });

const JobOptions = T.Partial(
  T.Object({
    cron: text('When to run it, as in "0 3 * * *". A sixth field, in front, is the second.'),
    timeZone: { ...text("The time zone of cron."), default: JOB_DEFAULTS.timeZone } as T.TString,
    retries: count(JOB_DEFAULTS.retries, "How often to try again after a failure.", 1000),
    retryDelaySeconds: count(
      JOB_DEFAULTS.retryDelaySeconds,
      "The wait before the first retry.",
      DAY_SECONDS,
    ),
    backoff: T.Boolean({
      default: JOB_DEFAULTS.backoff,
      description: "Doubles the wait at each retry, up to an hour.",
    }),
    timeoutMs: limit(JOB_DEFAULTS.timeoutMs, "How long one attempt may run.", DAY_SECONDS * 500),
    concurrency: limit(JOB_DEFAULTS.concurrency, "How many run at once in each process.", 1000),
  }),
);

export const Jobs = T.Record(
  T.String(),
  codeFile(JobOptions.properties, "The file whose default export does the job."),
  { description: "Background jobs, by the name that @enqueue and ctx.enqueue use." },
);

export const DEFAULT_STORAGE = { dir: ".squeal/files", stallMs: 30_000 };

const S3 = T.Object(
  {
    bucket: text("The bucket's name."),
    endpoint: T.Optional(text("The service's URL. The default is Amazon's, for the region.")),
    region: T.Optional(text("The default is S3_REGION or AWS_REGION.")),
    accessKeyId: T.Optional(text("The default is S3_ACCESS_KEY_ID or AWS_ACCESS_KEY_ID.")),
    secretAccessKey: T.Optional(
      text("The default is S3_SECRET_ACCESS_KEY or AWS_SECRET_ACCESS_KEY."),
    ),
    sessionToken: T.Optional(text("For temporary credentials.")),
    prefix: T.Optional(text("Goes before each file's key, as in uploads/.")),
    virtualHostedStyle: T.Optional(
      T.Boolean({ description: "Name the bucket in the host, and not in the path." }),
    ),
  },
  { additionalProperties: false, description: "A bucket, in place of a folder." },
);

export const Storage = section(
  {
    dir: text(`The folder for files. The default is ${DEFAULT_STORAGE.dir}.`),
    s3: S3,
    stallMs: limit(DEFAULT_STORAGE.stallMs, "How long an upload may take over its next 16 KB."),
    uploadsAtOnce: T.Integer({
      minimum: 1,
      description: "The most uploads in one process. The default is 500, or with s3, 100.",
    }),
  },
  "Where uploaded files are kept.",
);

/** The long form of a route's or a job's setting. */
export const withOptions = <Options extends { file: string }>(
  setting: string | Options,
): Partial<Options> & { file: string } =>
  typeof setting === "string" ? ({ file: setting } as Options) : setting;
