import * as api from "./api.ts";
import { pool } from "./library-pool.ts";
import { signToken } from "./token-signer.ts";

/** What generated server functions import. A project that has its own copy gets that. */
const TYPEBOX: Record<string, () => Promise<object>> = {
  "@sinclair/typebox": () => import("@sinclair/typebox"),
  "@sinclair/typebox/compiler": () => import("@sinclair/typebox/compiler"),
  "@sinclair/typebox/errors": () => import("@sinclair/typebox/errors"),
};

function isInstalled(name: string, root: string): boolean {
  try {
    return Boolean(Bun.resolveSync(name, root));
  } catch {
    return false;
  }
}

/** The modules that `supplyModules` gives this project. A build leaves them out. */
export const listSuppliedModules = (root: string): string[] => [
  "@squeal/server",
  ...(isInstalled("@sinclair/typebox", root) ? [] : Object.keys(TYPEBOX)),
];

/** Lets scopes load with no node_modules. */
export function supplyModules(root: string): void {
  const modules = {
    "@squeal/server": async (): Promise<object> => ({
      Scope: api.Scope,
      singleton: api.singleton,
      pool,
      signToken,
    }),
    ...(!isInstalled("@sinclair/typebox", root) && TYPEBOX),
  };
  Bun.plugin({
    name: "squeal",
    setup(build) {
      for (const [name, load] of Object.entries(modules))
        build.module(name, async () => ({ loader: "object", exports: { ...(await load()) } }));
    },
  });
}
