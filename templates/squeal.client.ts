// The client's public names. The build joins the files behind them into the one that `generate`
// writes, so no two of those files may declare the same name.

export { atomic, call, type Step, squeal } from "./client/calls.ts";
export { printDate } from "./client/dates.ts";
export { type ErrorBody, type ErrorCode, SquealError } from "./client/errors.ts";
export {
  download,
  type FileBytes,
  type FileInput,
  fileUrl,
  Upload,
  type UploadOptions,
  type UploadProgress,
  upload,
  uploadOptions,
} from "./client/files.ts";
export {
  type JsonInput,
  type JsonObjectInput,
  type JsonValue,
  mayHaveLongNumber,
  parseJson,
  stringifyJson,
} from "./client/json.ts";
export { type LiveState, liveStore, subscribe, useLive } from "./client/live.ts";
export type { LiveOptions } from "./client/live-messages.ts";
export type { CachedRead, MutationCallOptions, Update } from "./client/optimistic.ts";
export { type InfiniteOptions, infiniteOptions, type Pages } from "./client/pages.ts";
export {
  Day,
  Float,
  type Inherited,
  type Narrowed,
  type StandardResult,
  type StandardSchema,
  standard,
  Text,
  type Unchecked,
} from "./client/schemas.ts";
export {
  type CallOptions,
  type Client,
  type ClientOptions,
  configureSqueal,
  createClient,
  type Definition,
  type QueryCache,
} from "./client/settings.ts";
export { stream } from "./client/stream.ts";
export {
  type MutationOptions,
  mutationOptions,
  type QueryKey,
  type QueryOptions,
  queryKey,
  queryOptions,
  resetSqueal,
} from "./client/tanstack.ts";
export { decodeResult, encodeVariables } from "./client/values.ts";
