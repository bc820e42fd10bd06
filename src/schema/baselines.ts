/**
 * The files for a database that has these names on record. One that has begun on the files which a
 * baseline replaces goes on with those. Generated code shares this file.
 */
export function filesFor<File extends { name: string; replaces?: File[] }>(
  schema: File[],
  recorded: { name: string }[],
): File[] {
  const isApplied = (file: File): boolean => recorded.some(({ name }) => name === file.name);
  const hasAny = (files: File[] = []): boolean =>
    files.some((file) => isApplied(file) || hasAny(file.replaces));
  return schema.flatMap((file) =>
    file.replaces && !isApplied(file) && hasAny(file.replaces)
      ? filesFor(file.replaces, recorded)
      : [file],
  );
}
