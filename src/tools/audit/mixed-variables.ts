import type { Binding } from "../../model/audit/facts.ts";
import { looksLikeOwner, looksLikeTenant, sharesWord } from "../../model/audit/names.ts";

/** Whether the names alone say that the variable belongs in the column. */
function suits({ column, variable }: Binding): boolean {
  if (sharesWord(column, variable)) return true;
  return looksLikeTenant(variable) ? looksLikeTenant(column) : looksLikeOwner(column);
}

/**
 * Whether `own` puts the wrong provided variable in a column, as `tenant = {userId}` does, given
 * `others`, the bindings of one query on the same table. Returns that query's binding of the
 * column. Numbers of queries decide nothing, and two variables may well name one person, as
 * `{userId}` and `{viewerId}` do.
 */
export function contradiction(own: Binding, others: Binding[]): Binding | undefined {
  const onColumn = others.filter(({ column }) => column === own.column);
  if (onColumn.some(({ variable }) => variable === own.variable)) return undefined;
  const belongsElsewhere = others.some(({ variable }) => variable === own.variable);
  return onColumn.find((rival) => {
    if (suits(own) === suits(rival)) return belongsElsewhere;
    return (
      suits(rival) &&
      (belongsElsewhere || looksLikeTenant(own.variable) !== looksLikeTenant(rival.variable))
    );
  });
}
