import type { TSchema } from "@sinclair/typebox";
import { ConfigSchema } from "../../src/config/settings.ts";
import { blocks, bullets, code, wrap } from "./markdown.ts";
import { SETTING_NOTES } from "./setting-notes.ts";

interface Setting {
  /** The dotted path, such as `server.limits.queue`. It is empty for the config as a whole. */
  path: string;
  schema: TSchema;
}

const isSection = ({ schema }: Setting): boolean => schema.properties !== undefined;

const listChildren = ({ path, schema }: Setting): Setting[] =>
  Object.entries<TSchema>(schema.properties ?? {}).map(([key, child]) => ({
    path: path ? `${path}.${key}` : key,
    schema: child,
  }));

const listDescendants = (setting: Setting): Setting[] =>
  listChildren(setting).flatMap((child) => [child, ...listDescendants(child)]);

const ROOT: Setting = { path: "", schema: ConfigSchema };

export const listSettingPaths = (): string[] => listDescendants(ROOT).map(({ path }) => path);

const printNumber = (value: number): string =>
  value < 10_000 ? String(value) : value.toLocaleString("en-US");

/** A maximum this high only keeps a number within 32 bits, and is not worth printing. */
const NO_REAL_MAXIMUM = 2 ** 31 - 1;

function printType(schema: TSchema): string {
  if (schema.const !== undefined) return code(JSON.stringify(schema.const));
  if (schema.anyOf) return schema.anyOf.map(printType).join(" or ");
  if (schema.type === "array") return "list";
  if (schema.minimum === undefined) return schema.type;
  const range = `${schema.type} from ${schema.minimum}`;
  return schema.maximum < NO_REAL_MAXIMUM ? `${range} to ${printNumber(schema.maximum)}` : range;
}

/** Descriptions are plain text, in which Markdown would take a glob's stars for emphasis. */
const toMarkdown = (text: string): string => text.replace(/\*\S*\w/g, code);

function describe({ path, schema }: Setting): string {
  const text = [toMarkdown(schema.description ?? ""), SETTING_NOTES[path]]
    .filter(Boolean)
    .join(" ");
  if (!text && schema.properties === undefined)
    throw new Error(`The setting ${path} needs a description, or a note in setting-notes.ts.`);
  return text;
}

function printSetting(setting: Setting): string {
  const { path, schema } = setting;
  const fallback = schema.default === undefined ? "" : `, default ${printNumber(schema.default)}`;
  return `${code(path)} (${printType(schema)}${fallback}): ${describe(setting)}`;
}

function printSection(section: Setting): string {
  const children = listChildren(section);
  const heading = section.path
    ? `${section.path.includes(".") ? "###" : "##"} ${code(section.path)}`
    : "## Top-level settings";
  return blocks([
    heading,
    section === ROOT ? undefined : wrap(describe(section)),
    bullets(children.filter((child) => !isSection(child)).map(printSetting)),
    ...children.filter(isSection).map(printSection),
  ]);
}

export const printConfig = (): string => printSection(ROOT);
