// The patterns of `@route` lines and of the config's `routes`.

export const ROUTE_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"] as const;
/** A route file may also ask for these. */
const OTHER_METHODS = ["HEAD", "OPTIONS"];

export type Segment =
  | { kind: "literal"; text: string }
  | { kind: "name"; name: string }
  /** A closing `*`, which stands for the rest of the path. */
  | { kind: "rest" };

export interface RoutePattern {
  /** Undefined for every method. */
  method: string | undefined;
  path: string;
  segments: Segment[];
}

/** The argument of `@route`. */
export interface QueryRoute extends RoutePattern {
  method: string;
  /** The status of a success, where it is written. */
  status: number | undefined;
  /** `body=user`: the variables come inside this key of the body. */
  bodyKey: string | undefined;
  /** `answer=user`: the result goes inside this key of the answer. */
  answerKey: string | undefined;
  /** `extra=ignore`: keys of the body that are no variables are dropped, and not refused. */
  ignoresExtra: boolean;
}

/** Why some text is no route. */
export class BadRoute extends Error {}

const NAME = /^:([\p{L}_][\p{L}\p{N}_]*)$/u;
/** `/console` is Squeal's own only under `dev`, where a route there could never be tried. */
const OWN_PATH = /^\/(?:(?:q|console)(?:\/|$)|(?:batch|live|healthz|readyz)$)/;

/** Undefined if the text is not percent-encoded UTF-8. */
export function decodeSegment(text: string): string | undefined {
  try {
    return text.includes("%") ? decodeURIComponent(text) : text;
  } catch {
    return undefined;
  }
}

function parseSegment(text: string, isLast: boolean): Segment {
  if (text === "*" && isLast) return { kind: "rest" };
  const name = NAME.exec(text)?.[1];
  if (name !== undefined) return { kind: "name", name };
  if (text.includes("*")) throw new BadRoute("A * can only be the whole of a path's last part.");
  if (/^:|[{}]/.test(text))
    throw new BadRoute(`"${text}" is no name. A name is a whole part of the path, as in /:id.`);
  const literal = decodeSegment(text);
  const isEmpty = text === "" && !isLast;
  if (literal === undefined || isEmpty || /[?#\\\p{Cc}]/u.test(text) || /^\.\.?$/.test(literal))
    throw new BadRoute(`No request's path can have "/${text}" in it.`);
  return { kind: "literal", text: literal };
}

export const listPathNames = ({ segments }: Pick<RoutePattern, "segments">): string[] =>
  segments.flatMap((segment) => (segment.kind === "name" ? segment.name : []));

function parsePath(path: string): Segment[] {
  if (!path.startsWith("/")) throw new BadRoute(`The path "${path}" must start with /.`);
  if (OWN_PATH.test(path)) throw new BadRoute(`Squeal itself answers at ${path}.`);
  const parts = path.slice(1).split("/");
  const segments = parts.map((part, index) => parseSegment(part, index === parts.length - 1));
  const names = listPathNames({ segments });
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw new BadRoute(`The path has :${repeated} twice.`);
  return segments;
}

function parseMethod(written: string, methods: readonly string[]): string {
  const method = written.toUpperCase();
  if (methods.includes(method)) return method;
  throw new BadRoute(`"${written}" is not one of ${methods.join(", ")}.`);
}

/** A key of `routes`: a path, perhaps after a method. Throws a `BadRoute`. */
export function parseFileRoute(text: string): RoutePattern {
  const words = text.trim().split(/\s+/);
  const path = words.pop() ?? "";
  const [method, extra] = words;
  if (extra !== undefined) throw new BadRoute("A route is a path, perhaps after one method.");
  return {
    method: method && parseMethod(method, [...ROUTE_METHODS, ...OTHER_METHODS]),
    path,
    segments: parsePath(path),
  };
}

const OPTION = /^(?:(?:body|answer)=[\w-]+|extra=ignore|\d+)$/;

/** The words after a path, each at most once. */
function parseOptions(words: string[]): Omit<QueryRoute, keyof RoutePattern> {
  const options = new Map<string, string>();
  for (const word of words) {
    if (!OPTION.test(word))
      throw new BadRoute(`"${word}" is not a status, body=KEY, answer=KEY or extra=ignore.`);
    const [name = "", value = ""] = word.includes("=") ? word.split("=") : ["status", word];
    if (name === "status" && !/^20[0-2]$/.test(word))
      throw new BadRoute(`The status of a success is 200, 201 or 202, and not "${word}".`);
    if (options.has(name)) throw new BadRoute(`The route gives its ${name} twice.`);
    options.set(name, value);
  }
  return {
    status: options.has("status") ? Number(options.get("status")) : undefined,
    bodyKey: options.get("body"),
    answerKey: options.get("answer"),
    ignoresExtra: options.has("extra"),
  };
}

/** A method, a path and perhaps options. Throws a `BadRoute`. */
export function parseQueryRoute(text: string): QueryRoute {
  const [written = "", path, ...options] = text.trim().split(/\s+/);
  if (path === undefined) throw new BadRoute("@route needs a method and a path.");
  const method = parseMethod(written, ROUTE_METHODS);
  const segments = parsePath(path);
  if (segments.at(-1)?.kind === "rest")
    throw new BadRoute("Only a route file's path can have a *.");
  return { method, path, segments, ...parseOptions(options) };
}

export function printQueryRoute(route: QueryRoute): string {
  const { method, path, status, bodyKey, answerKey, ignoresExtra } = route;
  const options = [
    bodyKey && `body=${bodyKey}`,
    answerKey && `answer=${answerKey}`,
    ignoresExtra && "extra=ignore",
  ];
  return [method, path, status, ...options].filter(Boolean).join(" ");
}

/** A link cannot ask for CSV by a header, so a path may do it by its ending. */
export const isCsvPath = ({ path }: RoutePattern): boolean => /\.csv$/i.test(path);

const BREADTH = { literal: 0, name: 1, rest: 2 };

/**
 * True if some request fits both, and neither is the narrower. `/a/feed` is narrower than `/a/:id`,
 * and wins. `/a/:id` and `/:kind/b` overlap.
 */
export function routesOverlap(left: RoutePattern, right: RoutePattern): boolean {
  if (left.method && right.method && left.method !== right.method) return false;
  const signs = new Set<number>();
  for (let index = 0; ; index++) {
    const one = left.segments[index];
    const other = right.segments[index];
    if (!one && !other) break;
    const hasRest = one?.kind === "rest" || other?.kind === "rest";
    if (!hasRest && (!one || !other)) return false;
    if (one?.kind === "literal" && other?.kind === "literal" && one.text !== other.text)
      return false;
    // A name never stands for nothing.
    const isEmpty = [one, other].some((part) => part?.kind === "literal" && part.text === "");
    if (isEmpty && (one?.kind === "name" || other?.kind === "name")) return false;
    signs.add(Math.sign(BREADTH[one?.kind ?? "literal"] - BREADTH[other?.kind ?? "literal"]));
    if (hasRest) break;
  }
  signs.delete(0);
  return signs.size === 2 || (signs.size === 0 && left.method === right.method);
}

/** Each route that overlaps an earlier one, with that one. */
export function findOverlaps<Route extends { pattern: RoutePattern }>(
  routes: Route[],
): [later: Route, earlier: Route][] {
  return routes.flatMap((later, index) => {
    const earlier = routes.slice(0, index).find((one) => routesOverlap(one.pattern, later.pattern));
    return earlier ? [[later, earlier]] : [];
  });
}
