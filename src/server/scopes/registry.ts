import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Scope } from "@squeal/server";
import { Failure, messageOf } from "../../base/diagnostics.ts";
import { closest } from "../../base/suggest.ts";
import type { Config } from "../../config/config.ts";
import { toList } from "../../config/settings.ts";
import { BUILT_IN_SCOPES, ENQUEUE_SCOPE, JWT_SCOPE } from "../../language/built-in-scopes.ts";
import type { Log } from "../log.ts";
import * as api from "./api.ts";
import { CacheScope } from "./cache.ts";
import { ExpectRowsScope } from "./expect-rows.ts";
import { scopeMayWrite } from "./may-write.ts";
import { supplyModules } from "./modules.ts";
import { RateCounter, RateLimitScope } from "./rate-limit.ts";
import { RateStore } from "./rate-store.ts";
import type { SharedCounter } from "./rate-windows.ts";
import { RequireClaimScope } from "./require-claim.ts";
import { TimeoutScope } from "./timeout.ts";
import { signTokensWith } from "./token-signer.ts";

/** A scope may have had a method called nearly `afterCommit` before that was a hook. */
const CHECKED_HOOKS = ["beforeExecute", "duringExecute", "afterExecute", "afterError"] as const;
export const HOOKS = [...CHECKED_HOOKS, "afterCommit"] as const;

export type Hook = (typeof HOOKS)[number];
export type ScopeClass = new () => Scope;

interface LoadedScope {
  create(): Scope;
  hooks: Hook[];
  /** Its code could write to the database. */
  mayWrite?: boolean;
}

/** One `@name argument` line of a query. */
export interface ScopeUse {
  name: string;
  argument: string;
  /** For `@rateLimit`: uses with the same allowance and rate count together. */
  allowance?: string;
}

/** One scope class on one query. */
export interface AppliedScope extends LoadedScope {
  name: string;
  argument: string;
  /** The same for each use of one class on a query. */
  slot: number;
}

/** The other built-in scopes only mark a query, for these or for the session to act on. */
const BUILT_IN_CLASSES: [string, ScopeClass][] = [
  ["timeout", TimeoutScope],
  ["cache", CacheScope],
  ["expectRows", ExpectRowsScope],
  ["requireClaim", RequireClaimScope],
];

/** A hook with a mistyped name would never run, and the guard in it would be skipped in silence. */
function checkHookNames(instance: object, hooks: Hook[]): void {
  const names: string[] = [];
  let level = instance;
  while (level && level !== Object.prototype) {
    names.push(...Object.getOwnPropertyNames(level));
    level = Object.getPrototypeOf(level);
  }
  for (const name of names) {
    const meant = closest(name, CHECKED_HOOKS);
    if (meant && !hooks.includes(meant as Hook))
      throw new Error(`it has "${name}", which is no hook. Did you mean a method ${meant}?`);
  }
}

function load(Class: ScopeClass): LoadedScope {
  // Hooks may be fields, which only an instance shows. Making one now also brings a broken
  // constructor to light.
  const sample = new Class();
  const hooks = HOOKS.filter((hook) => typeof sample[hook] === "function");
  checkHookNames(sample, hooks);
  return { create: api.isSingleton(Class) ? () => sample : () => new Class(), hooks };
}

async function importScope(
  name: string,
  written: string,
  config: Config,
  log: Log,
): Promise<ScopeClass> {
  if (written === JWT_SCOPE) return (await import("./jwt.ts")).jwtScope(config, log);
  const path = resolve(config.root, written);
  if (!existsSync(path)) throw new Error("there is no such file");
  const { default: Class } = await import(pathToFileURL(path).href);
  if (typeof Class !== "function" || !Class.prototype)
    throw new Error(
      "its default export is not a class. Write: export default class extends Scope { … }",
    );
  // A class's automatic name is neither writable nor a getter; `static name` is.
  const own = Object.getOwnPropertyDescriptor(Class, "name");
  if ((own?.writable || own?.get) && Class.name !== name)
    throw new Error(`its static name is "${Class.name}", but the config calls it "${name}"`);
  return Class;
}

/** Why a module did not load, with the place if the parser gave one. */
export function describeFailure(error: unknown): string {
  const first = error instanceof AggregateError ? error.errors[0] : error;
  const position = (first as BuildMessage | undefined)?.position;
  const place = position?.line ? ` (${position.file}:${position.line}:${position.column})` : "";
  return messageOf(first).replace(/\.$/, "") + place;
}

export class ScopeRegistry {
  private readonly byName = new Map<string, LoadedScope[]>(
    [...BUILT_IN_SCOPES.keys(), ENQUEUE_SCOPE.name].map((name) => [name, []]),
  );
  private readonly rateCounter: RateCounter;

  private constructor(rateCounter: RateCounter) {
    this.rateCounter = rateCounter;
  }

  /** Loads every scope in the config, used or not, so that a broken one shows at start. */
  static async load(
    config: Config,
    log: Log,
    workersCounter?: SharedCounter,
  ): Promise<ScopeRegistry> {
    supplyModules(config.root);
    signTokensWith(config.settings.jwt);
    const storeUrl = config.settings.rateLimit?.store;
    const store =
      storeUrl === undefined
        ? undefined
        : new RateStore(storeUrl, (message) => log.notice(message, "warn"));
    const registry = new ScopeRegistry(
      new RateCounter([store, workersCounter].filter((one) => one !== undefined)),
    );
    const loaded = new Map<ScopeClass, LoadedScope>();
    for (const [name, Class] of BUILT_IN_CLASSES) registry.byName.set(name, [load(Class)]);
    for (const [name, paths] of Object.entries(config.settings.scopes ?? {})) {
      const scopes: LoadedScope[] = [];
      for (const path of toList(paths)) {
        try {
          const Class = await importScope(name, path, config, log);
          const scope = loaded.get(Class) ?? load(Class);
          loaded.set(Class, scope);
          scope.mayWrite ||= path !== JWT_SCOPE && scopeMayWrite(config, path);
          scopes.push(scope);
        } catch (error) {
          throw new Failure(
            `Cannot load the scope "${name}" from ${path}: ${describeFailure(error)}`,
          );
        }
      }
      registry.byName.set(name, scopes);
    }
    return registry;
  }

  /** The scopes of a query, in order. `default` comes first whether or not it is written. */
  apply(uses: ScopeUse[]): AppliedScope[] {
    const first = uses.find(({ name }) => name === "default") ?? { name: "default", argument: "" };
    const ordered = [first, ...uses.filter(({ name }) => name !== "default")];
    const all = ordered.flatMap((use) =>
      this.findScopes(use).map((scope) => ({ scope, name: use.name, argument: use.argument })),
    );
    return all.map(({ scope, name, argument }) => ({
      ...scope,
      name,
      argument,
      slot: all.findIndex((one) => one.scope === scope),
    }));
  }

  /** The classes behind one `@name argument` line. Throws if the line cannot be served. */
  private findScopes(use: ScopeUse): LoadedScope[] {
    const { name, argument } = use;
    const scopes = name === "rateLimit" ? [this.createRateLimit(use)] : this.byName.get(name);
    if (!scopes) throw new Failure(`it names the scope "${name}", which the config does not have`);
    const builtIn = BUILT_IN_SCOPES.get(name);
    if (builtIn && builtIn.parse(argument) === undefined)
      throw new Failure(`@${name} cannot take "${argument}". Write it as: ${builtIn.example}`);
    return scopes;
  }

  private createRateLimit({ allowance }: ScopeUse): LoadedScope {
    const scope = new RateLimitScope(this.rateCounter, allowance);
    return { create: () => scope, hooks: ["beforeExecute"] };
  }
}
