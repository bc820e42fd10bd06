import { decodeSegment, type RoutePattern } from "../../language/routes.ts";
import { badRequest } from "../../server/errors.ts";

export interface Match<Route> {
  route: Route;
  /** The path's names with their decoded text. What a `*` stands for is under "*". */
  params: Record<string, string>;
}

/** The routes whose paths start in the same way. */
class Branch<Route> {
  readonly literals = new Map<string, Branch<Route>>();
  name: Branch<Route> | undefined;
  rest: Branch<Route> | undefined;
  /** Those that end here, by method. One for every method is under undefined. */
  readonly routes = new Map<string | undefined, Route>();
}

/** Visits the branches that fit `parts`, narrowest first, until `visit` gives something. */
function search<Route, Found>(
  branch: Branch<Route>,
  parts: string[],
  index: number,
  visit: (end: Branch<Route>) => Found | undefined,
): Found | undefined {
  const part = parts[index];
  let found: Found | undefined;
  if (part === undefined) found = visit(branch);
  else {
    const literal = branch.literals.get(decodeSegment(part) ?? part);
    if (literal) found = search(literal, parts, index + 1, visit);
    if (branch.name && part !== "") found ??= search(branch.name, parts, index + 1, visit);
  }
  return found ?? (branch.rest && visit(branch.rest));
}

function decode(text: string): string {
  const decoded = decodeSegment(text);
  if (decoded === undefined) throw badRequest("The URL is not percent-encoded UTF-8.");
  return decoded;
}

const split = (path: string): string[] => path.slice(1).split("/");

/** Finds the route for a request. Where several fit, the one with the narrowest path wins. */
export class RouteTable<Route extends { pattern: RoutePattern }> {
  private readonly root = new Branch<Route>();

  constructor(routes: Route[]) {
    for (const route of routes) {
      let branch = this.root;
      for (const segment of route.pattern.segments) {
        if (segment.kind === "literal")
          branch = branch.literals.getOrInsertComputed(segment.text, () => new Branch());
        else {
          const next = branch[segment.kind] ?? new Branch<Route>();
          branch[segment.kind] = next;
          branch = next;
        }
      }
      branch.routes.set(route.pattern.method, route);
    }
  }

  /** A GET route answers HEAD too. */
  findRoute(method: string, path: string, parts = split(path)): Route | undefined {
    return search(
      this.root,
      parts,
      0,
      ({ routes }) =>
        routes.get(method) ??
        (method === "HEAD" ? routes.get("GET") : undefined) ??
        routes.get(undefined),
    );
  }

  /** Throws a 400 if a name's text cannot be decoded. */
  find(method: string, path: string): Match<Route> | undefined {
    const parts = split(path);
    const route = this.findRoute(method, path, parts);
    if (!route) return undefined;
    const params: Record<string, string> = {};
    const { segments } = route.pattern;
    for (let index = 0; index < segments.length; index++) {
      const segment = segments[index];
      if (segment?.kind === "name") params[segment.name] = decode(parts[index] ?? "");
      if (segment?.kind === "rest") params["*"] = decode(parts.slice(index).join("/"));
    }
    return { route, params };
  }

  /** All the routes that fit a path, whatever their methods. */
  listAt(path: string): Route[] {
    const found: Route[] = [];
    search(this.root, split(path), 0, ({ routes }) => void found.push(...routes.values()));
    return found;
  }
}
