import * as T from "@sinclair/typebox";
import { text } from "./setting-types.ts";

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

export const Jobs = T.Record(
  T.String(),
  codeFile(
    { cron: T.Optional(text("When to run it, as five fields of cron.")) },
    "The file whose default export does the job.",
  ),
  { description: "Background jobs, by the name that @enqueue and ctx.enqueue use." },
);

/** The long form of a route's or a job's setting. */
export const withOptions = <Options extends { file: string }>(
  setting: string | Options,
): Partial<Options> & { file: string } =>
  typeof setting === "string" ? ({ file: setting } as Options) : setting;
