import { Failure } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import { variableUses } from "../language/fragments.ts";
import { readVariable } from "../language/header.ts";
import { tokenize } from "../language/tokens.ts";
import type { TypeSyntax } from "../language/type-syntax.ts";
import { type Entry, type Parameter, WHITELIST_FILE } from "../model/whitelist/entry.ts";
import { declaredShape } from "../shapes/declared.ts";
import { compact } from "../shapes/shape.ts";

/** An entry's parameters by name. Throws if callers could send one that only the server may set. */
export function readParameters(entry: Entry, config: Config): Map<string, Parameter> {
  // `squeal generate` writes an entry's columns, so an entry with none was written by hand.
  const all = entry.parameters ?? (entry.columns ? {} : deriveParameters(entry, config));
  for (const [name, { provided }] of Object.entries(all)) {
    if (!provided && config.providedVariables.has(name))
      throw new Failure(
        `callers may send "${name}", which is in providedVariables. Run squeal generate`,
      );
  }
  return new Map(Object.entries(all));
}

/** For an entry that was written by hand, and so has only its declarations to go by. */
function deriveParameters(entry: Entry, config: Config): Record<string, Parameter> {
  const declared = Object.entries(entry.variables).map(([name, text]): [string, Parameter] => {
    const source = { path: WHITELIST_FILE, text: `#${name} ${text}` };
    const [variable] = readVariable({ source, start: 0, end: 1 });
    const parameter = toParameter(variable.type, config);
    return [
      name,
      compact({
        ...parameter,
        default: variable.default?.value,
        refusesNull: variable.refusesNull,
      }),
    ];
  });
  const tokens = tokenize({ path: WHITELIST_FILE, text: entry.Query }, findEngine(config).dialect);
  const others = variableUses(tokens).filter(({ name }) => !Object.hasOwn(entry.variables, name));
  const provided = others.map(({ name }): [string, Parameter] => {
    const type = config.providedVariables.get(name);
    if (!type) throw new Failure(`{${name}} is neither in its variables nor in providedVariables`);
    return [name, { ...toParameter(type, config), provided: true }];
  });
  return Object.fromEntries([...declared, ...provided]);
}

function toParameter(type: TypeSyntax | undefined, config: Config): Parameter {
  if (!type) return { schema: {} };
  if (type.kind === "rows" || type.kind === "identifier" || type.kind === "direction")
    throw new Failure(`${type.kind} needs an entry from squeal generate`);
  const schema = declaredShape(type, config.namedTypes);
  return compact({ schema, type: findEngine(config).statements.guessType(schema) });
}
