import type { Values } from "@squeal/server";
import type { Codec } from "../database/codec.ts";
import type { Parameters } from "../database/connection.ts";
import type { VariableState } from "../language/conditions.ts";
import { FILE_FIELDS } from "../language/file-type.ts";
import type { Slot } from "../language/render.ts";
import { describeFaults, invalidVariables, RequestError } from "../model/request-error.ts";
import { toWireValue } from "../shapes/exact-json.ts";
import { jsonProblem } from "../shapes/formats.ts";
import type { Validator } from "../shapes/validator.ts";
import type { StoredFile } from "./files.ts";
import type { ServedQuery } from "./served-query.ts";

const rejected = (because: string): RequestError => new RequestError("SCOPE_REJECTED", { because });

const missingFile = (name: string): RequestError =>
  invalidVariables([{ path: `/${name}`, message: "Expected a file, sent as multipart/form-data" }]);

function requireValid(validate: Validator, sent: unknown): void {
  const faults = validate(sent);
  if (!faults) return;
  const error = invalidVariables(faults);
  // A fault's path may run through keys that are the caller's data.
  error.secrets.push(sent);
  throw error;
}

/** The variables of one call: from the request, through the scopes, to a statement's parameters. */
export class Variables {
  values: Values;
  private readonly query: ServedQuery;
  /** What the caller sent, kept where a scope could replace it. */
  private readonly sent: Values | undefined;
  /** The defaults that were filled in. To `@if`, a variable that still has one is not given. */
  private defaulted: Map<string, unknown> | undefined;
  /** By names such as `photo.key`. No scope can change them. */
  private fileFields: Values | undefined;

  /** Throws unless the caller sent exactly what the query takes. */
  constructor(query: ServedQuery, sent: unknown) {
    if (query.shadowsPrototype && typeof sent === "object" && sent !== null && !Array.isArray(sent))
      Object.setPrototypeOf(sent, null);
    requireValid(query.validate.sent, sent);
    this.query = query;
    this.values = sent as Values;
    if (query.scopes.length > 0) this.sent = { ...this.values };
    for (const [name, fallback] of query.defaults) {
      if (this.values[name] !== undefined) continue;
      // A scope may change a value in place, and must not change the default with it.
      this.values[name] = typeof fallback === "object" ? structuredClone(fallback) : fallback;
      this.defaulted ??= new Map();
      this.defaulted.set(name, this.values[name]);
    }
    for (const validate of query.validate.today) requireValid(validate, this.values);
  }

  /** What must not show in the log, should an error repeat it. */
  get secrets(): unknown {
    return [this.sent, this.values, this.fileFields];
  }

  stateOf = (name: string): VariableState => {
    const value: unknown = this.values[name];
    return {
      given: value !== undefined && this.defaulted?.get(name) !== value,
      value: value ?? null,
    };
  };

  /** Gives each file variable its value. Throws if one is missing, or does not fit its columns. */
  setFiles(files: ReadonlyMap<string, StoredFile>): void {
    const { query, values } = this;
    this.fileFields = {};
    for (const [name, { isOptional }] of query.files) {
      const file = files.get(name);
      if (!file && !isOptional) throw missingFile(name);
      if (file || values[name] !== null) values[name] = file;
      if (file) for (const field of FILE_FIELDS) this.fileFields[`${name}.${field}`] = file[field];
    }
    requireValid(query.validate.fileFields, this.fileFields);
  }

  /** Checks what the scopes have left. */
  checkAfterScopes(): void {
    const { query, values } = this;
    for (const name of query.provided) {
      if (values[name] === undefined) throw rejected(`No scope provided the variable "${name}".`);
    }
    this.check(query.validate.complete);
    for (const validate of query.validate.providedToday) this.check(validate);
  }

  /**
   * A scope may set a Date or a BigInt. If the check fails, those are converted and it runs again.
   */
  private check(validate: Validator): void {
    const { query, values } = this;
    if (!validate(values)) return;
    for (const name of query.parameters.keys()) {
      const value: unknown = values[name];
      if (value !== undefined)
        values[name] = Array.isArray(value) ? value.map(toWireValue) : toWireValue(value);
    }
    const faults = validate(values);
    if (faults)
      throw rejected(`A scope set a variable that is not valid. ${describeFaults(faults)}.`);
  }

  /** The parameter for one of a statement's placeholders. */
  bind(slot: Slot, codec: Codec): Parameters[number] {
    try {
      return this.toParameter(slot, codec);
    } catch (error) {
      // Some faults show only in a number's digits. In a provided variable, they are not the
      // caller's to mend.
      const isInvalid = error instanceof RequestError && error.code === "INVALID_VARIABLES";
      if (!isInvalid || !this.query.provided.includes(slot.variable)) throw error;
      throw rejected(`A scope set a variable that is not valid. ${error.message}`);
    }
  }

  private toParameter({ variable: name, field, type }: Slot, codec: Codec): Parameters[number] {
    const parameter = this.query.parameters.get(name);
    if (parameter?.fields && field)
      return codec.bindField(parameter.schema, this.values[name], field, `/${name}`);
    if (this.fileFields && name.includes("."))
      return codec.bind(parameter ?? { schema: {} }, this.fileFields, name, `/${name}`);
    if (parameter)
      return codec.bind(
        type ? { ...parameter, useType: type } : parameter,
        this.values,
        name,
        `/${name}`,
      );
    // SQL that a scope wrote may use variables that the whitelist knows nothing of.
    const value = Object.hasOwn(this.values, name) ? toWireValue(this.values[name]) : undefined;
    if (value === undefined || jsonProblem(value))
      throw rejected(`No scope provided a usable value for "${name}".`);
    return codec.bind({ schema: {} }, { value }, "value", `/${name}`);
  }
}
