import { beforeAll, expect, test } from "bun:test";
import { describeWith } from "../support/programs.ts";
import { ROOT } from "../support/project.ts";
import { appWith, REACT, tool } from "./app.ts";

/**
 * The compiler options and the two choices of linter are those that create-vite gives a React
 * project.
 */
const FILES = {
  "package.json": { type: "module", dependencies: { ...REACT, vite: "*" } },
  "index.html": '<script type="module" src="./main.js"></script>',
  "main.js": `import { listNotesQuery } from "./queries/notes.squeal.js";\n\nconsole.log(await listNotesQuery());\n`,
  "tsconfig.json": {
    compilerOptions: {
      target: "es2023",
      lib: ["ES2023", "DOM"],
      module: "esnext",
      types: [],
      allowArbitraryExtensions: true,
      skipLibCheck: true,
      moduleResolution: "bundler",
      allowImportingTsExtensions: true,
      verbatimModuleSyntax: true,
      moduleDetection: "force",
      noEmit: true,
      noUnusedLocals: true,
      noUnusedParameters: true,
      erasableSyntaxOnly: true,
      noFallthroughCasesInSwitch: true,
    },
  },
  ".oxlintrc.json": {
    plugins: ["react", "typescript", "oxc"],
    rules: { "react/rules-of-hooks": "error" },
  },
  "eslint.config.js": `import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import hooks from "eslint-plugin-react-hooks";
import refresh from "eslint-plugin-react-refresh";
import globals from "globals";
import ts from "typescript-eslint";

export default defineConfig(globalIgnores(["dist"]), {
  files: ["**/*.{ts,tsx}"],
  extends: [js.configs.recommended, ts.configs.recommended, hooks.configs.flat.recommended, refresh.configs.vite],
  languageOptions: { globals: globals.browser },
});`,
  ".gitignore": "node_modules\ndist\n",
};

const own = (name) => `${ROOT}/node_modules/.bin/${name}`;

describeWith("frameworks", "node")("a Vite project", () => {
  let project: unknown;
  beforeAll(async () => {
    project = await appWith(FILES);
  });

  test("passes tsc, and builds", async () => {
    expect(await tool(project, [own("tsc")])).toBe("");
    await tool(project, [own("vite"), "build"]);
    const [bundle] = new Bun.Glob("dist/assets/*.js").scanSync(project.directory);
    expect(project.read(bundle)).toContain(
      project.whitelist().find(({ name }) => name === "listNotes").hash,
    );
  });

  test("ESLint has nothing to say", async () => {
    expect(await tool(project, ["eslint"])).toBe("");
  });

  test("nor has Oxlint", async () => {
    expect(await tool(project, ["oxlint", "--deny-warnings", "--format", "unix"])).toBe("");
  });

  test("nor has Biome, as linter, formatter or sorter of imports", async () => {
    const generated = [...new Bun.Glob("squeal*.{ts,js}").scanSync(project.directory)];
    generated.push(...new Bun.Glob("queries/*.ts").scanSync(project.directory));
    expect(generated).toEqual(
      expect.arrayContaining(["squeal.server.ts", "queries/notes.squeal.ts"]),
    );
    const output = await tool(project, [
      own("biome"),
      "check",
      "--reporter=github",
      "--max-diagnostics=none",
      ...generated,
    ]);
    expect(output).not.toMatch(/^::/m);
  });
});
