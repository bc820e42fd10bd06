/** An object or a list in a `:nested` row, with the columns directly inside it. */
export interface Group {
  /** The start that its columns share, such as `posts[]__author`. "" for the row itself. */
  prefix: string;
  list: boolean;
  /** In column order. A string is a column's whole name. */
  members: Map<string, Group | string>;
}

const SEPARATOR = "__";

/** Builds the tree that names such as `author__name` and `posts[]__title` describe. */
export function groupColumns(
  names: string[],
  refuse: (column: string, message: string) => never,
): Group {
  const root: Group = { prefix: "", list: false, members: new Map() };
  for (const name of names) {
    const steps = name.split(SEPARATOR);
    let group = root;
    for (const [depth, step] of steps.entries()) {
      const list = step.endsWith("[]");
      const key = list ? step.slice(0, -2) : step;
      const isLast = depth === steps.length - 1;
      const existing = group.members.get(key);
      if (key === "" || (list && isLast)) refuse(name, `"${name}" lacks a name on one side of __.`);
      if (existing && (isLast || typeof existing === "string" || existing.list !== list)) {
        refuse(name, `"${name}" clashes with another column over what "${key}" is.`);
      }
      const member = isLast
        ? name
        : (existing ?? {
            prefix: steps.slice(0, depth + 1).join(SEPARATOR),
            list,
            members: new Map(),
          });
      group.members.set(key, member);
      if (typeof member !== "string") group = member;
    }
  }
  return root;
}

export const subgroups = (group: Group): Group[] =>
  [...group.members.values()].filter((member) => typeof member !== "string");

/** Every column in the group, at any depth. */
export function columnsUnder(group: Group): string[] {
  return [...group.members.values()].flatMap((member) =>
    typeof member === "string" ? [member] : columnsUnder(member),
  );
}

/** The columns of which one must be not NULL for the group to exist. With none, it always does. */
export const presenceColumns = (group: Group, decidedBy: string[] | undefined): string[] =>
  columnsUnder(group).filter((name) => decidedBy?.includes(name) ?? true);

/** The columns that tell one of a group's items from another: all but those in its lists. */
export function identityColumns(group: Group): string[] {
  return [...group.members.values()].flatMap((member) =>
    typeof member === "string" ? [member] : member.list ? [] : identityColumns(member),
  );
}

/** The lists in a group, looking through its objects but not into the lists themselves. */
export function listsIn(group: Group): Group[] {
  return subgroups(group).flatMap((member) => (member.list ? [member] : listsIn(member)));
}
