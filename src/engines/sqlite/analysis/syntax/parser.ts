import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { compileFunction } from "node:vm";
import { DialectManager, Engine, type EngineConfig } from "syntaqlite";
import { assetPath } from "../../../../base/assets.ts";
import { NotUnderstood } from "../../../../relational/tree.ts";

/** A node of the parser's tree. The library gives no types for it, so each read is checked. */
export class SyntaxNode {
  private readonly fields: Record<string, unknown>;

  constructor(fields: object) {
    this.fields = fields as Record<string, unknown>;
  }

  get type(): string {
    return String(this.fields.type);
  }

  /** A word or a name. */
  text(field: string): string | undefined {
    const value = this.fields[field];
    return typeof value === "string" ? value : this.optional(field)?.text("source");
  }

  has(flag: string): boolean {
    const { flags, [flag]: own } = this.fields;
    return own === true || (Array.isArray(flags) && flags.includes(flag));
  }

  optional(field: string): SyntaxNode | undefined {
    const value = this.fields[field];
    return typeof value === "object" && value !== null ? new SyntaxNode(value) : undefined;
  }

  child(field: string): SyntaxNode {
    const child = this.optional(field);
    if (!child) throw new NotUnderstood(`A ${this.type} has no ${field}.`);
    return child;
  }

  get children(): SyntaxNode[] {
    const { children } = this.fields;
    return Array.isArray(children) ? children.map((child) => new SyntaxNode(child)) : [];
  }

  list(field: string): SyntaxNode[] {
    return this.optional(field)?.children ?? [];
  }
}

/** Parses one statement. Throws `NotUnderstood` if it cannot. */
export type Parse = (sql: string) => SyntaxNode;

/**
 * The library's own stack is too small for a hundred terms in a row, and overflows into its data.
 * This one holds the deepest statement that SQLite accepts.
 */
const STACK_BYTES = 8 * 1024 * 1024;

type LoadRuntime = (options: object) => Promise<EngineConfig["runtime"]>;

/** The binary has the WebAssembly and its loader among its assets. From source, they are in the package. */
const findWasm = (name: string): string =>
  Bun.isStandaloneExecutable
    ? assetPath(`sqlite/${name}`)
    : join(Bun.resolveSync("syntaqlite", import.meta.dir), "../../wasm", name);

/** The package exports no path to this CommonJS file, and Bun would take an asset for an ES module. */
function requireLoader(): LoadRuntime {
  const path = findWasm("syntaqlite-runtime.js");
  const loaded = { exports: {} };
  const names = ["module", "exports", "require", "__filename", "__dirname"];
  const run = compileFunction(readFileSync(path, "utf8"), names, { filename: path });
  run(loaded, loaded.exports, createRequire(path), path, dirname(path));
  return loaded.exports as LoadRuntime;
}

async function start(): Promise<Parse> {
  let stackPointer!: WebAssembly.Global;
  const runtime = await requireLoader()({
    noInitialRun: true,
    instantiateWasm(imports: WebAssembly.Imports, receive: (...loaded: unknown[]) => void) {
      stackPointer = imports.env?.__stack_pointer as WebAssembly.Global;
      const module = new WebAssembly.Module(readFileSync(findWasm("syntaqlite-runtime.wasm")));
      queueMicrotask(() => receive(new WebAssembly.Instance(module, imports), module));
      return {};
    },
    locateFile: (path: string) =>
      findWasm(path.endsWith("sqlite.wasm") ? "syntaqlite-sqlite.wasm" : "syntaqlite-runtime.wasm"),
  });
  const engine = new Engine({ runtime });
  await engine.load();
  const [preset] = new DialectManager().getPresets();
  await engine.loadDialectFromUrl(findWasm("syntaqlite-sqlite.wasm"), preset?.symbol ?? "");
  engine.setCflag("SQLITE_ENABLE_UPDATE_DELETE_LIMIT");
  const { _wasm_alloc: allocate } = runtime as unknown as { _wasm_alloc(bytes: number): number };
  // The stack grows downwards, from an address that is a multiple of 16.
  const stackTop = (allocate(STACK_BYTES) + STACK_BYTES) & ~15;
  return (sql) => {
    let statement: unknown;
    stackPointer.value = stackTop;
    try {
      const { statements, errors } = engine.parse(sql);
      statement = errors.length === 0 ? statements[0] : undefined;
    } catch (cause) {
      throw new NotUnderstood("The parser failed.", { cause });
    }
    if (!statement) throw new NotUnderstood("The parser refused the statement.");
    return new SyntaxNode(statement);
  };
}

let started: Promise<Parse> | undefined;

/** syntaqlite is built from SQLite's own grammar, so the two agree on what binds to what. */
export function loadParser(): Promise<Parse> {
  started ??= start();
  return started;
}
