import type { RenderedSql } from "../../../../language/render.ts";
import { isSignificant, keyword, type Token, variableName } from "../../../../language/tokens.ts";
import { narrow } from "../../../../shapes/narrow.ts";
import { propertyOf } from "../../../../shapes/shape.ts";
import { PostgresError } from "../../errors.ts";
import { baseOf, type PgType } from "../../values/types.ts";
import { inputShape } from "../column-shape.ts";
import { tokenOfError } from "../sql-errors.ts";
import type { ParameterTypes, Site } from "./parameter-types.ts";
import { findSuspects, isAmbiguous, isTypeError, type Refusal } from "./type-errors.ts";

// Postgres infers one type for a placeholder, and none for a column of a subquery. So it refuses a
// text field of `rows(…)` in an enum column, and a variable that meets both an enum and a text
// column. Its message names the type that it wanted, and this file finds the place that needs it.

const TYPE_NAME =
  /(?:time(?:stamp)? with(?:out)? time zone|double precision|\w+ varying|(?:"[^"]+"|[\p{L}\p{N}_.])+)(?:\[\])?/gu;
/** The class of errors for a literal that does not suit the type which was tried beside it. */
const BAD_LITERAL = "22";
/** Enough for dozens of fields. It ends a search that tries every order of them. */
const MAX_TRIES = 400;

/** A way to give one place a type. False if the type does not suit it. */
type Change = (type: PgType) => boolean;

async function listNamedTypes({ catalog }: ParameterTypes, error: Error): Promise<PgType[]> {
  const types = new Set<PgType>();
  for (const [name] of error.message.matchAll(TYPE_NAME)) {
    const type = await catalog.typeNamed(name);
    if (!type || type.isPseudo) continue;
    const base = baseOf(type);
    types.add(base);
    // For `state = ANY ({states})`, the message names the element's type.
    const list = base.element ? undefined : await catalog.typeNamed(`${base.name}[]`);
    if (list) types.add(list);
  }
  return [...types];
}

/** A search for the changes that make Postgres accept a statement. */
class Repair {
  private readonly types: ParameterTypes;
  private readonly render: () => RenderedSql;
  private tries = 0;

  constructor(types: ParameterTypes, render: () => RenderedSql) {
    this.types = types;
    this.render = render;
  }

  /** Returns whether it made any of the changes. */
  async cure(error: unknown, changes: Change[]): Promise<boolean> {
    if (changes.length === 0 || !isTypeError(error)) return false;
    const place = tokenOfError(error, this.render());
    for (const type of await listNamedTypes(this.types, error)) {
      for (const change of changes) {
        const undo = this.types.save();
        if (this.tries === MAX_TRIES || !change(type)) continue;
        const next = await this.findError();
        if (!next) return true;
        const isSame =
          next.message === error.message && tokenOfError(next, this.render()) === place;
        if (!isSame && !next.fields.code.startsWith(BAD_LITERAL)) {
          // An error that does not name the type has another cause, which the caller sees to.
          if (!(await listNamedTypes(this.types, next)).includes(type)) return true;
          const others = changes.filter((other) => other !== change);
          if (await this.cure(next, others)) return true;
        }
        undo();
      }
    }
    return false;
  }

  private async findError(): Promise<PostgresError | undefined> {
    this.tries++;
    try {
      await this.types.database.describe(this.render().text);
      return undefined;
    } catch (error) {
      if (error instanceof PostgresError) return error;
      throw error;
    }
  }
}

/** Gives fields of `rows(…)` the types of their columns. Returns whether it changed any. */
export function repairFields(
  types: ParameterTypes,
  { error, statement }: Refusal,
  render: () => RenderedSql,
): Promise<boolean> {
  const { slots } = types.render(statement.tokens);
  const open = slots.filter((slot) => slot.field && types.isOpen(slot) && !types.isRepaired(slot));
  const changes = open.map((slot): Change => {
    const row = types.variables.get(slot.variable)?.declared?.items ?? {};
    const declared = propertyOf(row, slot.field ?? "") ?? {};
    return (type) => {
      if (type.isText || !narrow(declared, inputShape(types.catalog, type))) return false;
      types.repair(slot, type);
      return true;
    };
  });
  return new Repair(types, render).cure(error, changes);
}

/**
 * Gives variables with no declared type the types of their columns, where Postgres took a string
 * literal's: `state = coalesce({state}, 'new')`. Returns whether it gave any.
 */
export function repairUntyped(
  types: ParameterTypes,
  refusal: Refusal,
  render: () => RenderedSql,
): Promise<boolean> {
  const suspects = new Set(findSuspects(refusal).flatMap((token) => types.variableAt(token) ?? []));
  const untyped = [...suspects].filter((one) => !one.declared && types.isUndecided(one));
  const changes = untyped.map(({ name }): Change => {
    return (type) => {
      if (!type.isText) types.decide({ variable: name }, type);
      return !type.isText;
    };
  });
  return new Repair(types, render).cure(refusal.error, isAmbiguous(refusal.error) ? [] : changes);
}

/** Whether a variable stands beside a string, as in `{state} = 'all'` or `'%' || {word}`. */
function meetsString(significant: Token[], name: string): boolean {
  return significant.some((token, index) => {
    if (token.kind !== "variable" || variableName(token) !== name) return false;
    const [before, after] = [significant[index - 1], significant[index + 1]];
    return (
      (before?.kind === "operator" && significant[index - 2]?.kind === "string") ||
      (after?.kind === "operator" && significant[index + 2]?.kind === "string") ||
      /^(in|when)$/.test(keyword(after))
    );
  });
}

function changeOccurrence(types: ParameterTypes, significant: Token[], token: Token): Change[] {
  const site: Site = { variable: variableName(token), occurrence: token.occurrence };
  const variable = types.variableAt(token);
  const now = types.findTypeAt(site);
  if (!variable || !now || !types.isOpen(site) || types.isRepaired(site)) return [];
  const hasOtherValues = meetsString(significant, variable.name);
  const isBranch = /^(then|else)$/.test(keyword(significant[significant.indexOf(token) - 1]));
  const change: Change = (type) => {
    const [own, wanted] = [inputShape(types.catalog, now), inputShape(types.catalog, type)];
    if (type === baseOf(now) || !(narrow(own, wanted) ?? narrow(wanted, own))) return false;
    // In `CASE WHEN {to} = 'same' THEN state ELSE {to} END`, "same" must never become a state.
    const isLate = hasOtherValues && isBranch && now.isText === true;
    if (!isLate && (hasOtherValues || !types.fits(variable, type))) return false;
    types.repair(site, type, isLate);
    return true;
  };
  return [change];
}

/** Gives occurrences of variables types of their own. Returns whether it changed any. */
export function repairOccurrences(types: ParameterTypes, refusal: Refusal): Promise<boolean> {
  const { tokens } = refusal.statement;
  const significant = tokens.filter(isSignificant);
  const changes = findSuspects(refusal).flatMap((token) =>
    changeOccurrence(types, significant, token),
  );
  return new Repair(types, () => types.render(tokens)).cure(refusal.error, changes);
}
