import { readItems, readMembers, type YamlMember, type YamlNode, type YamlScalar } from "./yaml.ts";

/** `table: [rows]`, in a fixture or an expectation. */
export interface TableRows {
  table: YamlScalar;
  list: YamlNode;
  rows: { node: YamlNode; cells: Map<string, YamlMember> }[];
}

export function readTableRows({ key, value }: YamlMember): TableRows {
  const rows = readItems(value, `The rows of ${key.text}`).map((node) => ({
    node,
    cells: readMembers(node, "A row"),
  }));
  return { table: key, list: value, rows };
}
