import { beforeAll, expect, test } from "bun:test";
import { newDatabase } from "../support/postgres.ts";
import { describeWith } from "../support/programs.ts";
import { appWith, REACT, tool } from "./app.ts";

/** The options that create-next-app writes. */
const TSCONFIG = {
  compilerOptions: {
    target: "ES2017",
    lib: ["dom", "dom.iterable", "esnext"],
    allowJs: true,
    skipLibCheck: true,
    strict: true,
    noEmit: true,
    esModuleInterop: true,
    module: "esnext",
    moduleResolution: "bundler",
    resolveJsonModule: true,
    isolatedModules: true,
    jsx: "react-jsx",
    incremental: true,
    plugins: [{ name: "next" }],
    paths: { "@/*": ["./*"] },
  },
  include: [
    "next-env.d.ts",
    "**/*.ts",
    "**/*.tsx",
    ".next/types/**/*.ts",
    ".next/dev/types/**/*.ts",
  ],
  exclude: ["node_modules"],
};

const FILES = {
  "package.json": { private: true, dependencies: { ...REACT, next: "*" } },
  "tsconfig.json": TSCONFIG,
  "app/layout.tsx": `export default function Layout({ children }: { children: React.ReactNode }) {
  return <html lang="en"><body>{children}</body></html>;
}`,
  "app/page.tsx": `import postgres from "postgres";
import { listNotesQuery } from "@/queries/notes.squeal.js";
import { countNotes } from "../queries/notes.squeal.server.js";
import { configureSqueal } from "../squeal.client.js";
import { SelectNotes } from "../squeal.tables.js";
import { Live } from "./live";

export default async function Page() {
  configureSqueal({ url: process.env.SQUEAL_URL });
  const sql = postgres(process.env.DATABASE_URL ?? "");
  const [notes, count] = await Promise.all([listNotesQuery(), countNotes(sql)]);
  await sql.end();
  return <main><h1>{\`\${count}: \${notes[0].body} (\${SelectNotes.required})\`}</h1><Live /></main>;
}`,
  "app/live.tsx": `"use client";
import { useListNotesLive } from "../queries/notes.squeal.js";

export function Live() {
  return <p>{useListNotesLive().isPending ? "Connecting" : "Live"}</p>;
}`,
  "eslint.config.mjs": `import vitals from "eslint-config-next/core-web-vitals";
import typescript from "eslint-config-next/typescript";

const config = [...vitals, ...typescript, { ignores: [".next/**", "next-env.d.ts"] }];
export default config;`,
};

describeWith(
  "frameworks",
  "node",
  "postgres",
)("Next.js, with no next.config", () => {
  let project: unknown;
  let env: unknown;
  beforeAll(async () => {
    project = await appWith(FILES);
    const { url } = await newDatabase(project.read("schema.sql"));
    env = { DATABASE_URL: url, SQUEAL_URL: (await project.serveOn(url)).url };
  });

  test.each(["--turbopack", "--webpack"])(
    "next build %s renders a Server Component from a file that has a live query",
    async (bundler) => {
      expect(await tool(project, ["next", "build", bundler], env)).not.toMatch(/warning/i);
      const page = project.read(".next/server/app/index.html");
      expect(page).toContain("<h1>1: Fly a kite (id,body)</h1><p>Connecting</p>");
    },
    600_000,
  );

  test("eslint-config-next has nothing to say", async () => {
    expect(await tool(project, ["eslint"])).toBe("");
  });

  test("a Client Component still cannot import a server function", async () => {
    project.write({
      "app/live.tsx": `"use client";
import { countNotes } from "../queries/notes.squeal.server.js";
export const Live = () => <p>{countNotes.toSql().text}</p>;`,
    });
    await expect(tool(project, ["next", "build"], env)).rejects.toThrow("squeal.server.ts");
  });
});
