// The schema files as data, for an app that carries its database and migrates it without Squeal.

export interface CarriedStep {
  sql: string;
  /** It renames a table, as the last step of rebuilding one does. */
  renamesTable?: true;
}

export interface CarriedFile {
  name: string;
  checksum: string;
  steps: CarriedStep[];
  /** As in `Migration`. */
  tool?: string;
  repeatable?: true;
  replaces?: CarriedFile[];
  /** It runs with foreign keys on. */
  foreignKeys?: true;
  /** Why `squeal migrate` would not run it without `--force`. */
  doubt?: string;
}

export interface CarriedSchema {
  files: CarriedFile[];
}
