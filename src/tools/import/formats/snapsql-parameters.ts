import type { Span } from "../../../base/source-file.ts";
import { declareType } from "../declared-types.ts";
import { type Draft, type Parameter, type Repeat, refuse } from "../draft.ts";

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** The parameters of a SnapSQL template, by paths such as `filters.active`. */
export class SnapParameters {
  private readonly draft: Draft;
  /** A list's items are under `path[]`. */
  private readonly declared = new Map<string, { type: string; doc?: string }>();
  private loop: (Pick<Repeat, "list" | "fields"> & { item: string; path: string }) | undefined;

  constructor(draft: Draft) {
    this.draft = draft;
  }

  declare(value: unknown, path = ""): void {
    if (typeof value === "string") {
      this.declared.set(path, { type: value });
      if (value.endsWith("[]")) this.declare(value.slice(0, -2), `${path}[]`);
    } else if (Array.isArray(value)) {
      this.declared.set(path, { type: `${typeof value[0] === "string" ? value[0] : "object"}[]` });
      this.declare(value[0], `${path}[]`);
    } else if (
      isRecord(value) &&
      path &&
      typeof value.type === "string" &&
      "description" in value
    ) {
      this.declared.set(path, { type: value.type, doc: String(value.description) });
    } else if (isRecord(value)) {
      if (path) this.declared.set(path, { type: "object" });
      for (const [key, inner] of Object.entries(value))
        this.declare(inner, path ? `${path}.${key}` : key);
    }
  }

  mayBeList(path: string): boolean {
    return this.declared.get(path)?.type.endsWith("[]") ?? !this.loop;
  }

  find(written: string, at: Span): Parameter {
    const { draft, loop } = this;
    const [head, ...rest] = written.split(".");
    const inLoop = loop !== undefined && loop.item === head;
    const path = inLoop ? [`${loop.path}[]`, ...rest].join(".") : written;
    const { type, doc } = this.declared.get(path) ?? {};
    if (type && /^(object|\.|[A-Z]\w*\.|\/)/.test(type))
      refuse(
        at,
        `"${written}" is an object, which SnapSQL spreads into columns.`,
        "Write each of its fields out.",
      );
    const isNew = !draft.parameters.has(path);
    const parameter = draft.parameter(path, at, written);
    if (inLoop) loop.fields.set(rest.join("_"), parameter);
    if (!isNew) return parameter;
    if (type) declareType(parameter, type);
    // SnapSQL's types say nothing of null, so the column decides.
    parameter.optional ||= undefined;
    parameter.doc = doc;
    parameter.list = this.mayBeList(path);
    if (!inLoop && rest.length > 0)
      draft.note(
        at,
        `"${written}" is now the variable "${parameter.name}".`,
        "Pass it beside the others.",
      );
    return parameter;
  }

  noteListTest({ name }: Parameter, at: Span): void {
    this.draft.note(
      at,
      `"if ${name}" now holds for an empty list too.`,
      "To skip this part, leave the list out.",
    );
  }

  startLoop(item: string, path: string, at: Span): void {
    this.loop = { item, path, list: this.draft.parameter(path, at), fields: new Map() };
  }

  endLoop(): Pick<Repeat, "list" | "fields"> {
    const { list, fields } = this.loop as Pick<Repeat, "list" | "fields">;
    this.loop = undefined;
    return { list, fields };
  }
}
