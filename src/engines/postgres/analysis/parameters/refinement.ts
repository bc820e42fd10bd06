import { Problem } from "../../../../base/diagnostics.ts";
import { propertyOf } from "../../../../shapes/shape.ts";
import { jsonKind, naturalType } from "../../dialect/type-names.ts";
import { PostgresError } from "../../errors.ts";
import { builtInName } from "../functions.ts";
import { collect, type TreeNode } from "../tree/node.ts";
import { countConversions } from "./conversions.ts";
import { listOccurrences, type Occurrence, scalarOf } from "./occurrences.ts";
import type { DescribedStatement, ParameterTypes, Site } from "./parameter-types.ts";
import { wishForOccurrence, wishForVariable } from "./wanted-types.ts";

/** What a client must know of each result column. A timestamp gains a Z when it gains a zone. */
function listResultKinds({ catalog }: ParameterTypes, variants: DescribedStatement[][]): string[] {
  return variants.flatMap((statements) =>
    (statements.at(-1)?.columns ?? []).map(({ type }) => {
      const { name } = catalog.types.get(type);
      return name.startsWith("timestamp") ? name : jsonKind(name);
    }),
  );
}

/**
 * Improves on the types that Postgres guessed. Postgres takes `{rate}` in `price * (1 + {rate})`
 * for an int4, because of the 1. Each better type is tried on every variant, and is kept only if
 * Postgres accepts it and converts no value on the way.
 */
export class TypeRefinement<Described extends DescribedStatement> {
  /** The statements of each variant, with the types as they are now. */
  variants: Described[][];
  private readonly guessed: Described[][];
  private readonly types: ParameterTypes;
  private readonly describeAll: () => Promise<Described[][]>;

  constructor(
    types: ParameterTypes,
    guessed: Described[][],
    describeAll: () => Promise<Described[][]>,
  ) {
    this.types = types;
    this.guessed = guessed;
    this.variants = guessed;
    this.describeAll = describeAll;
  }

  async run(): Promise<void> {
    const { types } = this;
    const all = this.guessed.flat().flatMap((one) => listOccurrences(types.catalog, one));
    const bySlot = Map.groupBy(all, ({ variable, field }) => JSON.stringify([variable, field]));
    for (const occurrences of bySlot.values()) {
      const { variable, field } = occurrences[0] as Occurrence;
      if (!types.isOpen({ variable, field })) continue;
      await this.refineWhole({ variable, field }, occurrences);
      await this.refineEach(occurrences);
    }
  }

  /**
   * Whether a client that was generated for the guessed types would misread the result. It would if
   * a column is another kind of JSON value, or if `total / {parts}` no longer drops the fraction.
   */
  hasChangedResult(): boolean {
    if (this.variants === this.guessed) return false;
    const isDivision = (node: TreeNode): boolean =>
      /^int\d+div$/.test(builtInName(this.types.catalog.functionAt(node)));
    const countDivisions = (variants: Described[][]): number =>
      variants.flat().flatMap(({ queries }) => collect(queries, isDivision)).length;
    return (
      this.countChangedColumns(this.variants) > 0 ||
      countDivisions(this.variants) < countDivisions(this.guessed)
    );
  }

  private async refineWhole(slot: Site, occurrences: Occurrence[]): Promise<void> {
    const { types } = this;
    const whole = types.variables.get(slot.variable)?.declared;
    const declared = slot.field ? propertyOf(whole?.items ?? {}, slot.field) : whole;
    const now = types.findTypeAt(slot);
    // Trying a wider type for a row count would only cost time.
    if (now?.name === "int8" && occurrences.some((one) => one.isRowCount)) return;
    const meetings = occurrences.flatMap((one) => one.meetings);
    for (const wish of now ? wishForVariable(scalarOf(now).name, declared, meetings) : []) {
      const changedBefore = this.countChangedColumns(this.variants);
      if (!(await this.attempt([slot], wish.type, wish.isNeeded ? Infinity : changedBefore)))
        continue;
      const isNumber = (declared?.items ?? declared)?.type === "number";
      if (wish.type === "numeric" && isNumber && !slot.field)
        await this.keepNumbers(slot, occurrences, changedBefore);
      return;
    }
  }

  /** `watts * {factor}` was a JSON number, and stays one as a float8. A numeric is a string. */
  private async keepNumbers(slot: Site, occurrences: Occurrence[], goal: number): Promise<void> {
    const sites = new Map(occurrences.map((one) => [one.token.occurrence, toSite(one)]));
    for (const site of [...(sites.size > 1 ? sites.values() : []), slot]) {
      const changed = this.countChangedColumns(this.variants);
      if (changed > goal) await this.attempt([site], "float8", changed - 1);
    }
  }

  private async refineEach(occurrences: Occurrence[]): Promise<void> {
    const bySite = Map.groupBy(occurrences, (one) => toSite(one).occurrence);
    const declared = this.types.variables.get(occurrences[0]?.variable ?? "")?.declared;
    const isText = bySite.size > 1 && declared !== undefined && naturalType(declared) === "text";
    const wishes = [...bySite.values()].flatMap((alike) => {
      const site = toSite(alike[0] as Occurrence);
      const now = this.types.findTypeAt(site);
      const meetings = alike.flatMap((one) => one.meetings);
      const type = now && wishForOccurrence(scalarOf(now), meetings, isText);
      return type ? [{ site, type }] : [];
    });
    const changed = this.countChangedColumns(this.variants);
    for (const [type, alike] of Map.groupBy(wishes, (wish) => wish.type)) {
      // An expression in both SELECT and GROUP BY must change in both places at once.
      const sites = alike.map(({ site }) => site);
      const isWhole = bySite.size === sites.length && !isText;
      const together = isWhole ? [toWhole(sites[0] as Site)] : sites;
      if ((await this.attempt(together, type, changed)) || sites.length === 1) continue;
      for (const site of sites) await this.attempt([site], type, changed);
    }
  }

  /** Gives some sites a type, or arrays of it. Undoes that and returns false if it does harm. */
  private async attempt(sites: Site[], scalar: string, maxChanged: number): Promise<boolean> {
    const { types } = this;
    const isList = sites.some((site) => types.findTypeAt(site)?.name.endsWith("[]"));
    const type = await types.catalog.typeNamed(isList ? `${scalar}[]` : scalar);
    if (!type) return false;
    const undo = types.save();
    for (const site of sites) types.retype(site, type);
    const variants = await this.describeAll().catch((error: unknown) => {
      if (error instanceof PostgresError || error instanceof Problem) return undefined;
      throw error;
    });
    const isBetter =
      variants !== undefined &&
      this.countChangedColumns(variants) <= maxChanged &&
      countConversions(types.catalog, variants) <= countConversions(types.catalog, this.variants);
    if (isBetter) this.variants = variants;
    else undo();
    return isBetter;
  }

  private countChangedColumns(variants: Described[][]): number {
    const before = listResultKinds(this.types, this.guessed);
    return listResultKinds(this.types, variants).filter((kind, at) => kind !== before[at]).length;
  }
}

const toWhole = ({ variable, field }: Site): Site => ({ variable, field });

/** A field of `rows(…)` has one type wherever it is used. */
const toSite = ({ variable, field, token }: Occurrence): Site =>
  field === undefined ? { variable, occurrence: token.occurrence } : { variable, field };
