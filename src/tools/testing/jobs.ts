import type { Config } from "../../config/config.ts";
import type { Driver } from "../../database/driver.ts";
import { parseExact } from "../../shapes/exact-json.ts";
import { compare, type Difference } from "./compare.ts";
import { readItems, readMembers, requireKeys, type YamlMember, type YamlNode } from "./yaml.ts";

/** `jobs` under `expect`: by a job's name, the data of each one that the case must have added. */
export function readExpectedJobs(node: YamlNode | undefined): YamlMember[] {
  const members = node ? [...readMembers(node, "jobs").values()] : [];
  for (const { key, value } of members) readItems(value, `The jobs of ${key.text}`);
  return members;
}

export function requireKnownJobs(expected: YamlMember[], { settings }: Config): void {
  const members = new Map(expected.map((member) => [member.key.text, member]));
  requireKeys(members, Object.keys(settings.jobs ?? {}), (name) => `There is no job "${name}".`);
}

export async function compareJobs(expected: YamlMember[], driver: Driver): Promise<Difference[]> {
  const differences: Difference[] = [];
  for (const { key, value } of expected) {
    const added = await (await driver.openJobStore()).listAdded(key.text);
    const holder = parseExact(`{"jobs":[${added}]}`) as object;
    const options = { unordered: true, partial: true };
    differences.push(...compare(value, [holder, "jobs"], `jobs.${key.text}`, options));
  }
  return differences;
}
