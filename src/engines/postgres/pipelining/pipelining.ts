import { messageOf } from "../../../base/diagnostics.ts";
import { OutcomeUnknown, type Pipelining, type Sharing } from "../../../database/connection.ts";
import type { RemoteConnection } from "../driver/connection.ts";
import { NotSent } from "../wire/client.ts";
import { shareCommit } from "./shared-commit.ts";
import { shareReads } from "./shared-reads.ts";
import { shareWrites } from "./shared-writes.ts";
import { runWhole } from "./whole.ts";

const SHARE = { reads: shareReads, writes: shareWrites, commit: shareCommit } satisfies Record<
  Sharing,
  unknown
>;

/** Each way sends all its statements before one Sync. Postgres skips those that follow an error. */
export function createPipelining(connection: RemoteConnection): Pipelining {
  return {
    runWhole: (whole) => runWhole(connection, whole),
    runShared: (sharing, wholes, limits) =>
      SHARE[sharing](connection, wholes, limits).catch((error) => {
        if (sharing === "reads" || error instanceof NotSent) return [];
        connection.client.close();
        return wholes.map(() => new OutcomeUnknown(messageOf(error), { cause: error }));
      }),
  };
}
