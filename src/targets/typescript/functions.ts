import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import { scopeArgument } from "../../model/whitelist/entry.ts";
import { quote } from "../names.ts";
import { type TypeScriptOptions, usesNamespace } from "./options.ts";

/** The names and types that one query's functions are written with. */
export interface Names {
  /** `listNotes` and `ListNotes` */
  camel: string;
  pascal: string;
  definition: string;
  variables: string;
  result: string;
  /** For `@page`: the type of what says where a page starts. */
  cursor: string | undefined;
  /** The default value of the variables, where all of them may be left out. */
  orNone: string;
  doc: string;
}

const isLive = ({ entry }: CompiledQuery): boolean => scopeArgument(entry, "live") !== undefined;

/**
 * Linters take a function for a hook only if A to Z follows "use", so any other is exported under
 * an alias.
 */
function hook(doc: string, name: string, rest: string): string {
  if (/^use[A-Z]/.test(name)) return `${doc}export function ${name}${rest}`;
  return `${doc}function useHook$${name}${rest}\nexport { useHook$${name} as ${name} };`;
}

/** A function that gives options for TanStack Query. */
interface OptionsFunction {
  suffix: string;
  /** The client's function and type, and the arguments of that type that come before `Skip`. */
  create: string;
  type: string;
  typeArguments: string;
  /** What the cache holds under the key. */
  cached: string;
}

function printOptions(
  { camel, definition, variables, orNone, doc }: Names,
  { suffix, create, type, typeArguments, cached }: OptionsFunction,
  hasTanStack: boolean,
): string {
  const signature = (parameter: string, rest: string): string =>
    `export function ${camel}${suffix}(\n  ${parameter},\n  options?: squeal.CallOptions,\n): squeal.${type}<${typeArguments}${rest}>`;
  const body = ` {\n  return squeal.${create}(${definition}, variables, options);\n}`;
  if (!hasTanStack) return doc + signature(`variables: ${variables}${orNone}`, "") + body;
  const key = `TanStack.DataTag<squeal.QueryKey, ${cached}>`;
  const skippable = `variables: ${variables} | TanStack.SkipToken`;
  // Suspense hooks refuse options that may skip, so plain variables get a signature of their own.
  const signatures = [
    signature(`variables${orNone && "?"}: ${variables}`, `, never, ${key}`),
    signature(skippable, `, TanStack.SkipToken, ${key}`),
    signature(skippable + orNone, ", TanStack.SkipToken"),
  ];
  return doc + signatures.join(";\n") + body;
}

const queryOptions = ({ result }: Names): OptionsFunction => ({
  suffix: "QueryOptions",
  create: "queryOptions",
  type: "QueryOptions",
  typeArguments: result,
  cached: result,
});

const printPages = ({ result, cursor }: Names): string =>
  `squeal.Pages<${result}, ${cursor} | null>`;

const infiniteOptions = (names: Names): OptionsFunction => ({
  suffix: "InfiniteOptions",
  create: "infiniteOptions",
  type: "InfiniteOptions",
  typeArguments: `${names.result}, ${names.cursor}`,
  cached: printPages(names),
});

const WITH_CLIENT = "{ queryClient: TanStack.useQueryClient(), ...options }";

const queryHook = ({ camel, pascal, variables, result, orNone, doc }: Names): string =>
  hook(
    doc,
    `use${pascal}Query`,
    `<Selected = ${result}>(
  variables: ${variables} | TanStack.SkipToken${orNone},
  options?: Partial<TanStack.UseQueryOptions<${result}, squeal.SquealError, Selected, squeal.QueryKey>> & squeal.CallOptions,
): TanStack.UseQueryResult<Selected, squeal.SquealError> {
  return TanStack.useQuery({ ...${camel}QueryOptions(variables, ${WITH_CLIENT}), ...options });
}`,
  );

function infiniteHook(names: Names): string {
  const { camel, pascal, variables, result, cursor, orNone, doc } = names;
  return hook(
    doc,
    `use${pascal}InfiniteQuery`,
    `<Selected = ${printPages(names)}>(
  variables: ${variables} | TanStack.SkipToken${orNone},
  options?: Partial<TanStack.UseInfiniteQueryOptions<${result}, squeal.SquealError, Selected, squeal.QueryKey, ${cursor} | null>> & squeal.CallOptions,
): TanStack.UseInfiniteQueryResult<Selected, squeal.SquealError> {
  return TanStack.useInfiniteQuery({ ...${camel}InfiniteOptions(variables, ${WITH_CLIENT}), ...options });
}`,
  );
}

const liveFunction = ({
  camel,
  definition,
  variables,
  result,
  doc,
}: Names): string => `${doc}export function ${camel}Live(
  variables: ${variables},
  onData: (data: ${result}) => void,
  options?: squeal.LiveOptions,
): () => void {
  return squeal.subscribe(${definition}, variables, onData, options);
}`;

const liveHook = ({ pascal, definition, variables, result, orNone, doc }: Names): string =>
  hook(
    doc,
    `use${pascal}Live`,
    `(
  variables: ${variables} | TanStack.SkipToken${orNone},
  options?: squeal.LiveOptions,
): squeal.LiveState<${result}> {
  return squeal.useLive(React, ${definition}, variables, options);
}`,
  );

/** The client's functions and types by which one kind of query is sent. */
interface Sender {
  call: string;
  callOptions: string;
  mutationOptions: string;
  hookOptions: string;
}

function chooseSender({ entry }: CompiledQuery, { variables }: Names): Sender {
  if (has(entry, "upload")) {
    const options = `UploadOptions<${variables}>`;
    return {
      call: "upload",
      callOptions: options,
      mutationOptions: "uploadOptions",
      hookOptions: options,
    };
  }
  return {
    call: has(entry, "file") ? "download" : has(entry, "stream") ? "stream" : "call",
    callOptions: "CallOptions",
    mutationOptions: "mutationOptions",
    hookOptions: `MutationCallOptions<${variables}>`,
  };
}

function mutationFunctions(
  { entry, constraints }: CompiledQuery,
  { camel, pascal, definition, variables, result, orNone, doc }: Names,
  { mutationOptions, hookOptions }: Sender,
): string[] {
  const step = `/** This mutation as one step of \`atomic([…])\`. */
export function ${camel}Step(variables: ${variables}${orNone}): squeal.Step<${result}> {
  return { query: ${definition}, variables };
}`;
  return [
    `export type ${pascal}Constraint = ${constraints ? constraints.map(quote).join(" | ") || "never" : "string"};
export type ${pascal}Error = squeal.SquealError<${pascal}Constraint>;`,
    // A batch is JSON, and cannot carry a file.
    ...(has(entry, "upload") ? [] : [step]),
    `${doc}export function ${camel}MutationOptions(
  options?: squeal.${hookOptions},
): squeal.MutationOptions<${variables}, ${result}> {
  return squeal.${mutationOptions}(${definition}, options);
}`,
  ];
}

const mutationHook = ({ camel, pascal, variables, result, doc }: Names, sender: Sender): string =>
  hook(
    doc,
    `use${pascal}Mutation`,
    `<Context = unknown>(
  options?: TanStack.UseMutationOptions<${result}, ${pascal}Error, ${variables}, Context> & squeal.${sender.hookOptions},
): TanStack.UseMutationResult<${result}, ${pascal}Error, ${variables}, Context> {
  return TanStack.useMutation({ ...${camel}MutationOptions(${WITH_CLIENT}), ...options });
}`,
  );

const urlFunction = ({ camel, definition, variables, orNone, doc }: Names): string =>
  `${doc}export function ${camel}Url(
  variables: ${variables}${orNone},
  options?: Pick<squeal.CallOptions, "client">,
): string {
  return squeal.fileUrl(${definition}, variables, options);
}`;

/** Each is a function of its own, so that a bundler can drop those that an app does not call. */
export function printFunctions(
  query: CompiledQuery,
  names: Names,
  { hooks, queryPackage }: TypeScriptOptions,
): string[] {
  const { camel, definition, variables, result, orNone, doc } = names;
  const streams = has(query.entry, "stream");
  const sender = chooseSender(query, names);
  const plain = `${doc}export function ${camel}Query(
  variables: ${variables}${orNone},
  options?: squeal.${sender.callOptions},
): ${streams ? `AsyncGenerator<${result}, void>` : `Promise<${result}>`} {
  return squeal.${sender.call}(${definition}, variables, options);
}`;
  if (streams) return [plain];
  if (has(query.entry, "file")) return [plain, urlFunction(names)];
  if (query.entry.kind !== "read")
    return [
      plain,
      ...mutationFunctions(query, names, sender),
      ...(hooks ? [mutationHook(names, sender)] : []),
    ];
  const hasTanStack = queryPackage !== undefined;
  const parts = [
    plain,
    printOptions(names, queryOptions(names), hasTanStack),
    hooks && queryHook(names),
    query.paging && printOptions(names, infiniteOptions(names), hasTanStack),
    query.paging && hooks && infiniteHook(names),
    isLive(query) && liveFunction(names),
    isLive(query) && hooks && liveHook(names),
  ];
  return parts.filter((part) => typeof part === "string");
}

/**
 * Whole namespaces, so that no query's name can clash with an import. Next.js also refuses a named
 * import of a client hook in any file that a Server Component imports.
 */
export function libraryImports(code: string, { hooks, queryPackage }: TypeScriptOptions): string[] {
  const imports = [];
  if (queryPackage && usesNamespace(code, "TanStack"))
    imports.push(`import ${hooks ? "" : "type "}* as TanStack from ${quote(queryPackage)};`);
  if (/^ {2}return squeal\.useLive\(React,/m.test(code))
    imports.push('import * as React from "react";');
  return imports;
}
