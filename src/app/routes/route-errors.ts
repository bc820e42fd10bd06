import type { FailedRequest, RouteError, RouteErrorFormat } from "@squeal/server";
import { parseFileRoute, type RoutePattern } from "../../language/routes.ts";
import type { RequestError } from "../../model/request-error.ts";
import type { Exchange } from "../../server/http/exchange.ts";
import type { Log } from "../../server/log.ts";
import type { Handler } from "../code.ts";
import { RouteTable } from "./route-table.ts";

interface ErrorFile {
  key: string;
  pattern: RoutePattern;
  format: RouteErrorFormat;
}

type Formatted = ReturnType<NonNullable<Exchange["formatError"]>>;

/** Throws unless the file gives nothing, or a body with an error's status. */
function runFile({ format }: ErrorFile, error: RouteError, request: FailedRequest): Formatted {
  const answer = format(error, request);
  if (answer === undefined) return undefined;
  const { status = error.status, body } = answer;
  const json = JSON.stringify(body);
  // A failure must never look like a success.
  if (json === undefined || !Number.isInteger(status) || status < 400 || status > 599)
    throw new Error("bad answer");
  return { status, json };
}

/** The config's `routeErrors`. */
export class RouteErrors {
  private readonly table: RouteTable<ErrorFile>;
  private readonly log: Log;

  constructor(handlers: ReadonlyMap<string, Handler>, log: Log) {
    const files = [...handlers].map(([key, handler]) => ({
      key,
      pattern: parseFileRoute(key),
      format: handler as RouteErrorFormat,
    }));
    this.table = new RouteTable(files);
    this.log = log;
  }

  /** Should the request fail, the narrowest file that fits its path words the answer. */
  attachTo(exchange: Exchange, path: string): void {
    exchange.formatError = (error) => this.format(exchange, path, error);
  }

  private format(exchange: Exchange, path: string, error: RequestError): Formatted {
    const { method } = exchange.request;
    const file = this.table.findRoute(method, path);
    if (!file) return undefined;
    // The file gets what the caller would have got, and so cannot leak a cause.
    const { error: shown } = JSON.parse(error.toJson(exchange.id));
    const request = { method, path, variables: exchange.variables ?? {} };
    try {
      return runFile(file, { ...shown, status: error.status }, request);
    } catch {
      // What it threw may quote the caller's variables, so the log leaves that out.
      this.log.notice(
        `The routeErrors file for "${file.key}" threw, or did not return { body } with a status from 400 to 599. It cannot be async. The error kept its usual form.`,
        "error",
      );
      return undefined;
    }
  }
}
