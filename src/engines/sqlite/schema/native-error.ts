/** What `node:sqlite` throws when SQLite refuses something. */
export type NativeError = Error & { errcode: number };

export const isNativeError = (error: unknown): error is NativeError =>
  error instanceof Error && "errcode" in error;
