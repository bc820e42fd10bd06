import type * as Api from "@squeal/server";

/** What `@squeal/server` exports to scope files. Its types are in templates/squeal-server.d.ts. */

export const Scope: typeof Api.Scope = class Scope {};

const singletons = new WeakSet<object>();

/** Works as a standard decorator, as a legacy one, and as a plain call. */
export const singleton: typeof Api.singleton = (scope) => {
  singletons.add(scope);
  return scope;
};

export const isSingleton = (scope: object): boolean => singletons.has(scope);
