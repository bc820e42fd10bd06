import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import { scopeArgument } from "../../model/whitelist/entry.ts";
import { quote } from "../names.ts";
import type { TypeScriptOptions } from "./client.ts";

/** The names and types that one query's functions are written with. */
export interface Names {
  /** `listNotes` and `ListNotes` */
  camel: string;
  pascal: string;
  definition: string;
  variables: string;
  result: string;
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

function queryOptions(
  { camel, definition, variables, result, orNone, doc }: Names,
  skippable: boolean,
): string {
  const skip = skippable ? ", SkipToken" : "";
  const signature = (parameter: string, returned: string): string =>
    `export function ${camel}QueryOptions(\n  ${parameter},\n  options?: squeal.CallOptions,\n): squeal.QueryOptions<${returned}>`;
  // Suspense hooks refuse options that may skip, so plain variables get a signature of their own.
  const overloads = [
    signature(`variables${orNone && "?"}: ${variables}`, result),
    signature(`variables: ${variables} | SkipToken`, result + skip),
  ];
  return `${doc}${skippable ? `${overloads.join(";\n")};\n` : ""}${signature(`variables: ${variables}${skippable ? " | SkipToken" : ""}${orNone}`, result + skip)} {
  return squeal.queryOptions<${variables}, ${result}${skip}>(${definition}, variables, options);
}`;
}

const queryHook = ({ camel, pascal, variables, result, orNone, doc }: Names): string =>
  hook(
    doc,
    `use${pascal}Query`,
    `<Selected = ${result}>(
  variables: ${variables} | SkipToken${orNone},
  options?: Partial<UseQueryOptions<${result}, squeal.SquealError, Selected, squeal.QueryKey>> & squeal.CallOptions,
): UseQueryResult<Selected, squeal.SquealError> {
  return useQuery({ ...${camel}QueryOptions(variables, { queryClient: useQueryClient(), ...options }), ...options });
}`,
  );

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
  variables: ${variables} | SkipToken${orNone},
  options?: squeal.LiveOptions,
): squeal.LiveState<${result}> {
  return squeal.useLive(React, ${definition}, variables, options);
}`,
  );

function mutationFunctions(
  { camel, pascal, definition, variables, result, orNone, doc }: Names,
  constraints: string[] | undefined,
): string[] {
  return [
    `export type ${pascal}Constraint = ${constraints ? constraints.map(quote).join(" | ") || "never" : "string"};
export type ${pascal}Error = squeal.SquealError<${pascal}Constraint>;`,
    `/** This mutation as one step of \`atomic([…])\`. */
export function ${camel}Step(variables: ${variables}${orNone}): squeal.Step<${result}> {
  return { query: ${definition}, variables };
}`,
    `${doc}export function ${camel}MutationOptions(
  options?: squeal.CallOptions,
): squeal.MutationOptions<${variables}, ${result}> {
  return squeal.mutationOptions(${definition}, options);
}`,
  ];
}

const mutationHook = ({ camel, pascal, variables, result, doc }: Names): string =>
  hook(
    doc,
    `use${pascal}Mutation`,
    `<Context = unknown>(
  options?: UseMutationOptions<${result}, ${pascal}Error, ${variables}, Context> & squeal.CallOptions,
): UseMutationResult<${result}, ${pascal}Error, ${variables}, Context> {
  return useMutation({ ...${camel}MutationOptions({ queryClient: useQueryClient(), ...options }), ...options });
}`,
  );

/** Each is a function of its own, so that a bundler can drop those that an app does not call. */
export function printFunctions(
  query: CompiledQuery,
  names: Names,
  { hooks, queryPackage }: TypeScriptOptions,
): string[] {
  const { camel, definition, variables, result, orNone, doc } = names;
  const streams = has(query.entry, "stream");
  const plain = `${doc}export function ${camel}Query(
  variables: ${variables}${orNone},
  options?: squeal.CallOptions,
): ${streams ? `AsyncGenerator<${result}, void>` : `Promise<${result}>`} {
  return squeal.${streams ? "stream" : "call"}(${definition}, variables, options);
}`;
  if (streams) return [plain];
  if (query.entry.kind !== "read")
    return [
      plain,
      ...mutationFunctions(names, query.constraints),
      ...(hooks ? [mutationHook(names)] : []),
    ];
  const live = isLive(query) ? [liveFunction(names), ...(hooks ? [liveHook(names)] : [])] : [];
  return [
    plain,
    queryOptions(names, queryPackage !== undefined),
    ...(hooks ? [queryHook(names)] : []),
    ...live,
  ];
}

export function libraryImports(
  queries: CompiledQuery[],
  { hooks, queryPackage }: TypeScriptOptions,
): string[] {
  const kinds = new Set(queries.flatMap(({ entry }) => (has(entry, "stream") ? [] : [entry.kind])));
  if (!hooks)
    return queryPackage && kinds.has("read")
      ? [`import type { SkipToken } from ${quote(queryPackage)};`]
      : [];
  const names = [
    ...(kinds.has("read")
      ? ["type SkipToken", "type UseQueryOptions", "type UseQueryResult", "useQuery"]
      : []),
    ...(kinds.has("mutation")
      ? ["type UseMutationOptions", "type UseMutationResult", "useMutation"]
      : []),
    ...(kinds.size > 0 ? ["useQueryClient"] : []),
  ];
  return [
    ...(names.length > 0
      ? [`import {\n${names.map((name) => `  ${name},\n`).join("")}} from "@tanstack/react-query";`]
      : []),
    // Next.js refuses a named import of a client hook in any file that a Server Component imports.
    ...(queries.some(isLive) ? ['import * as React from "react";'] : []),
  ];
}
