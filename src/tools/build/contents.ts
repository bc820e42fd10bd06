/** What a file of the build is to hold: these bytes, or those of a file on disk. */
export type Content = { data: string | Uint8Array } | { copyOf: string };

/** The files of a build, by their paths from its top, with slashes. */
export type Contents = Map<string, Content>;

// An underscore keeps these apart from schema folders, which keep their own names.
export const CODE_FOLDER = "_code";
export const STATIC_FOLDER = "_static";
export const SCHEMA_FOLDER = "_schema";
