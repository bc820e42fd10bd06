import * as T from "@sinclair/typebox";
import { findFaults } from "./check.ts";
import { printDate } from "./dates.ts";
import { findLimit } from "./limits.ts";

/** A schema for a rule that TypeBox has no type for. */
export function refined<Value>(
  expected: string,
  check: (value: unknown) => boolean,
  options: object,
): T.TUnsafe<Value> {
  T.TypeRegistry.Set<{ check: typeof check }>("Squeal", (schema, value) => schema.check(value));
  return T.Unsafe<Value>({ ...options, [T.Kind]: "Squeal", expected, check });
}

/** A number that may be NaN or infinite. With `fromString`, it arrives as a string of digits. */
export function Float(options: { fromString?: boolean; isReal?: boolean } = {}): T.TUnsafe<number> {
  return refined("a number", (value) => typeof value === "number", { type: "number", ...options });
}

/** A string whose length counts characters, as Postgres does. */
export function Text(
  expected: string,
  options: { minLength?: number; maxLength?: number; pattern?: string; form?: string; least?: number; most?: number },
): T.TUnsafe<string> {
  const { minLength = 0, maxLength = Number.POSITIVE_INFINITY, pattern = "" } = options;
  const matcher = new RegExp(pattern, "u");
  const fits = (length: number): boolean => length >= minLength && length <= maxLength;
  const check = (value: unknown): boolean =>
    typeof value === "string" && fits([...value].length) && matcher.test(value);
  return refined(expected, check, { type: "string", ...options });
}

/** A Date for a `date` variable. */
export function Day(): T.TUnsafe<Date> {
  const check = (value: unknown): boolean => value instanceof Date && printDate(value, true) !== undefined;
  return refined("a valid Date", check, { type: "Date", dayOnly: true });
}

/** What every object has under a key such as `toString`. Without it, `{}` would not pass for "left out". */
export type Inherited<Key extends keyof typeof Object.prototype> = (typeof Object.prototype)[Key];

/** `any`, in a spelling that linters allow. An index signature takes an interface only if it has this type. */
export type Unchecked = ReturnType<typeof JSON.parse>;

/** A type from `client.columns`. It is a compile error unless the type narrows what the column gives. */
export type Narrowed<Own extends Given, Given> = Own;

/** https://standardschema.dev, which form libraries take in place of a schema of their own. */
export interface StandardSchema<Value> {
  readonly "~standard": {
    readonly version: 1;
    readonly vendor: "squeal";
    readonly validate: (value: unknown) => StandardResult<Value>;
    readonly types?: { readonly input: Value; readonly output: Value } | undefined;
  };
}

export type StandardResult<Value> =
  | { readonly value: Value; readonly issues?: undefined }
  | { readonly issues: readonly { readonly message: string; readonly path: readonly (string | number)[] }[] };

/** The keys in a JSON pointer. A position in one of `root`'s arrays is a number. */
function splitPointer(pointer: string, root: unknown): (string | number)[] {
  let holder = root;
  return pointer
    .split("/")
    .slice(1)
    .map((escaped) => {
      const key = Array.isArray(holder) ? Number(escaped) : escaped.replace(/~1/g, "/").replace(/~0/g, "~");
      holder = (holder as Record<string, unknown> | undefined)?.[key];
      return key;
    });
}

/** Makes a TypeBox schema a Standard Schema too. The member is not enumerable, and so not in its JSON. */
export function standard<Schema>(schema: T.TSchema): Schema {
  const validate = (value: unknown): StandardResult<unknown> => {
    const faults = findFaults(schema, value, findLimit);
    const issues = faults.map(({ path, message }) => ({ message, path: splitPointer(path, value) }));
    return issues.length > 0 ? { issues } : { value };
  };
  return Object.defineProperty(schema, "~standard", { value: { version: 1, vendor: "squeal", validate } }) as Schema;
}
