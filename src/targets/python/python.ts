import { pascalCase } from "../../language/names.ts";
import {
  type Group,
  groupColumns,
  identityColumns,
  listsIn,
  presenceColumns,
} from "../../language/nesting.ts";
import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import type { PlannedColumn, PlannedStatement, ServerPlan } from "../../model/server-plan.ts";
import { usesFiles } from "../../model/whitelist/entry.ts";
import type { Shape } from "../../shapes/shape.ts";
import { MARKER } from "../marker.ts";
import { claim, type NamedQuery, snakeCase } from "../names.ts";
import { describeExecResult, publicDoc, variablesShape, wholeShape } from "../signature.ts";
import type { TargetProject } from "../target.ts";
import { DRIVERS, type PythonDriver } from "./drivers.ts";
import {
  docString,
  KEYWORDS,
  Models,
  pythonData,
  pythonString,
  TYPE_IMPORTS,
  TYPE_NAMES,
} from "./models.ts";

export const PYTHON_SERVER_FILE = "server.py";

type Database = Pick<TargetProject, "dialect" | "engine">;

export const pythonFile = (text: string): string => `# ${MARKER}. Do not edit.\n${text}`;

/** How flat rows fold into objects. Columns go by their positions. */
function groupData(columns: PlannedColumn[], { groups }: ServerPlan): object {
  const keys = columns.map(({ key }) => key);
  const positions = (names: string[]): number[] => names.map((name) => keys.indexOf(name));
  const describe = (group: Group): object => {
    const {
      distinct = group.prefix === "" && listsIn(group).length > 0,
      nullable,
      decidedBy,
    } = groups?.find(({ prefix }) => prefix === group.prefix) ?? {};
    const members = [...group.members].map(([key, one]) => [
      key,
      typeof one === "string" ? keys.indexOf(one) : describe(one),
    ]);
    return {
      list: group.list || undefined,
      nullable,
      identity: distinct ? positions(identityColumns(group)) : undefined,
      columns: group.prefix ? positions(presenceColumns(group, decidedBy)) : undefined,
      members: Object.fromEntries(members),
    };
  };
  const refuse = (_: string, message: string): never => {
    throw new Error(message);
  };
  return describe(
    groups
      ? groupColumns(keys, refuse)
      : { prefix: "", list: false, members: new Map(keys.map((key) => [key, key])) },
  );
}

function planData(plan: ServerPlan, { dialect, engine }: Database): object {
  const forDriver = ({ text, sent = text, raw, ...rest }: PlannedStatement): object => ({
    text: DRIVERS[engine].respell(sent, dialect),
    ...rest,
  });
  return {
    ...plan,
    groups: undefined,
    variants: Object.fromEntries(
      Object.entries(plan.variants).map(([key, all]) => [key, all.map(forDriver)]),
    ),
    results: plan.results.map((columns) => ({ columns, group: groupData(columns, plan) })),
  };
}

function describeRow(query: CompiledQuery): Shape {
  const { entry, row } = query;
  if (has(entry, "file")) return { type: "string", format: "bytes" };
  return has(entry, "exec") ? { type: "null" } : (row ?? describeExecResult(query));
}

/** The support code's function that runs a query. */
function chooseRunner({ entry, server }: CompiledQuery, driver: PythonDriver): string {
  if (usesFiles(entry)) return has(entry, "file") ? "_files.download" : "_files.upload";
  return `${server ? driver.module : "_http"}.${has(entry, "stream") ? "stream" : "call"}`;
}

/**
 * One module of functions: for HTTP, or for the database's driver. Each query has one that blocks and one that is
 * async.
 */
class FunctionModule {
  readonly names: string[] = [];
  readonly parts: string[] = [];
  private readonly models: Models;
  private readonly database: Database;
  private readonly taken = new Set([
    ...KEYWORDS,
    ...TYPE_NAMES.keys(),
    "annotations",
    "models",
    "queries",
    "server",
  ]);

  constructor(models: Models, database: Database) {
    this.database = database;
    this.models = models;
  }

  add({ name: wanted, query }: NamedQuery): void {
    const { entry, server } = query;
    const driver = DRIVERS[this.database.engine];
    // `import *` skips a name that starts with an underscore.
    const pascal = pascalCase(wanted).replace(/^_/, "N");
    const first = server ? "connection" : "client";
    const shape = variablesShape(query, server !== undefined);
    const fields = this.models.fields(shape, { name: pascal, input: true }, [first]);
    const variables = {
      ...shape,
      properties: Object.fromEntries(fields.map(({ key, data }) => [key, data])),
    };
    const row = this.models.describe(describeRow(query), {
      name: `${pascal}${query.row ? "Row" : "Result"}`,
      input: false,
    });
    const data = server
      ? { ...planData(server, this.database), variables, row: row.data }
      : {
          name: entry.name,
          hash: entry.hash,
          kind: entry.kind,
          variables,
          result: wholeShape(entry, row.data),
        };
    const name = claim(snakeCase(wanted), this.taken);
    const constant = `_QUERY_${name}`;
    const isBare = (["exec", "execresult", "stream", "file"] as const).some((modifier) =>
      has(entry, modifier),
    );
    const result =
      isBare || entry.certainRow
        ? row.type
        : has(entry, "one")
          ? `${row.type.replace(/ \| None$/, "")} | None`
          : `list[${row.type}]`;
    const parameters = fields.map(
      ({ attribute, type, optional }) =>
        `${attribute}: ${type}${optional ? " | Unset = UNSET" : ""}`,
    );
    const given = `{${fields.map(({ key, attribute }) => `${pythonString(key)}: ${attribute}`).join(", ")}}`;
    this.parts.push(`${constant}: dict[str, Any] = ${pythonData(data)}`);

    for (const isAsync of [false, true]) {
      const streams = has(entry, "stream");
      const own = isAsync ? claim(`${snakeCase(wanted)}_async`, this.taken) : name;
      const firstType = server ? driver[isAsync ? "asyncConnection" : "connection"] : "Client";
      const all = [
        `${first}: ${firstType}`,
        ...(parameters.length > 0 ? ["*"] : []),
        ...parameters,
      ];
      const returned = streams ? `${isAsync ? "Async" : ""}Iterator[${result}]` : result;
      const awaits = isAsync && !streams;
      const call = `${awaits ? "await " : ""}${chooseRunner(query, driver)}${isAsync ? "_async" : ""}(${first}, ${constant}, ${given})`;
      // An annotation or a cast in the body would break where a parameter is named `date` or
      // `list`.
      const body =
        returned === "None"
          ? call
          : `return ${call}${streams ? "" : "  # type: ignore[no-any-return]"}`;
      this.names.push(own);
      this.parts.push(
        [
          `${awaits ? "async " : ""}def ${own}(`,
          ...all.map((parameter) => `    ${parameter},`),
          `) -> ${returned}:`,
          ...docString(server ? query.doc.join("\n") : publicDoc(query.doc), "    "),
          `    ${body}`,
        ].join("\n"),
      );
    }
  }
}

const printModule = (imports: string[], parts: string[]): string =>
  pythonFile(
    `${[["from __future__ import annotations", ...imports].join("\n\n"), ...parts].join("\n\n\n")}\n`,
  );

const listed = (names: string[]): string => `(\n${names.map((name) => `    ${name},\n`).join("")})`;

/** The package's own modules, by file name. The runtime's go beside them. */
export function emitPython(queries: NamedQuery[], database: Database): Map<string, string> {
  const models = new Models();
  const [http, server] = [
    new FunctionModule(models, database),
    new FunctionModule(models, database),
  ];
  for (const named of queries) (named.query.server ? server : http).add(named);
  const classes = [...models.definitions.keys()];
  const hasFiles = queries.some(({ query }) => usesFiles(query.entry));
  // A model that is called File keeps its name.
  const fileClass = hasFiles && !classes.includes("File") ? ["File"] : [];
  const base = "from ._base import UNSET, JsonValue, Unset";
  const ownImports = (runtime: string): string =>
    `from . import ${runtime}\n${base}\nfrom .models import *`;
  const imported = (module: string, names: string[]): string[] =>
    names.length > 0 ? [`from .${module} import ${listed(names)}`] : [];
  const exported = [
    "INFINITIES",
    "UNSET",
    "Client",
    ...fileClass,
    "JsonValue",
    "SquealError",
    "Unset",
    ...classes,
    ...http.names,
  ];
  const files = new Map([
    ["py.typed", pythonFile("")],
    [
      "__init__.py",
      printModule(
        [
          [
            `${base}, SquealError`,
            ...imported("_files", fileClass),
            "from ._http import Client",
            "from ._values import INFINITIES",
            ...imported("models", classes),
            ...imported("queries", http.names),
          ].join("\n"),
        ],
        [`__all__ = ${pythonData(exported)}`],
      ),
    ],
    [
      "models.py",
      printModule(
        [
          `import builtins as _builtins\nimport datetime as _datetime\nfrom dataclasses import dataclass\n${TYPE_IMPORTS}`,
          base,
        ],
        [...models.definitions.values()],
      ),
    ],
    [
      "queries.py",
      printModule(
        [
          TYPE_IMPORTS,
          `${ownImports(hasFiles ? "_files, _http" : "_http")}\nfrom ._http import Client`,
        ],
        http.parts,
      ),
    ],
  ]);
  if (server.names.length > 0) {
    const driver = DRIVERS[database.engine];
    const imports = [TYPE_IMPORTS, driver.imports, ownImports(driver.module)];
    files.set(PYTHON_SERVER_FILE, printModule(imports, server.parts));
  }
  return files;
}
