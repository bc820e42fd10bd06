import * as T from "@sinclair/typebox";
import type { Diagnostic } from "../../base/diagnostics.ts";
import { tabulate } from "../../model/table.ts";
import { badRequest } from "../../server/errors.ts";
import { TRIAL_MODES } from "../runner/trial.ts";
import { defineAction } from "./actions.ts";
import type { ShownAudit, ShownDiagnostic, ShownResult } from "./console-state.ts";
import { describeQueries } from "./describe.ts";
import type { DevServer } from "./dev-server.ts";
import { createJobActions } from "./job-actions.ts";
import { ScratchPad } from "./scratch-pad.ts";
import { createTableActions } from "./table-actions.ts";

const ROWS_SHOWN = 500;

const RunBody = T.Object({
  hash: T.String(),
  /** The whole answer, in place of a table of its first rows. */
  whole: T.Optional(T.Boolean()),
  trial: T.Object({
    mode: T.Union(TRIAL_MODES.map((mode) => T.Literal(mode))),
    variables: T.String(),
    provided: T.Optional(T.String()),
    files: T.Optional(
      T.Record(T.String(), T.Object({ name: T.String(), type: T.String(), base64: T.String() })),
    ),
    headers: T.Record(T.String(), T.String()),
    scopes: T.Boolean(),
  }),
});

const Draft = T.Object({ path: T.String(), text: T.String() });

/** What the console needs of other tools, and of the command's way of showing things. */
export interface ConsoleHelpers {
  describe(diagnostic: Diagnostic): ShownDiagnostic;
  audit(): Promise<ShownAudit>;
}

/** All that the console's page can ask for, by the last part of its path. */
export function createConsoleActions(server: DevServer, helpers: ConsoleHelpers) {
  const pad = new ScratchPad();
  return {
    run: defineAction(RunBody, async ({ hash, trial, whole }): Promise<ShownResult> => {
      const [entry, result] = (await server.run(hash, trial, pad.entries)) ?? [];
      if (!entry || !result)
        throw badRequest(
          "This version of the query is served only once the project has no errors.",
        );
      const { code: outcome = "OK", status = 200, message } = result.error ?? {};
      const { durationMs } = result;
      server.console.record({
        query: `${entry.name} (by hand)`,
        outcome,
        status,
        durationMs,
        message,
      });
      if (whole || result.answer === undefined) return result;
      const { columns, rows } = tabulate(entry, result.answer);
      const table = { columns, rows: rows.slice(0, ROWS_SHOWN) };
      return { ...result, answer: undefined, table, rowCount: rows.length };
    }),

    checkDraft: defineAction(Draft, (draft) =>
      server.useBuild(async (build, analyser) => {
        const { queries, diagnostics } = await pad.check(draft, build, analyser);
        return {
          queries: describeQueries({ ...build, queries }),
          diagnostics: diagnostics.map(helpers.describe),
        };
      }),
    ),

    saveDraft: defineAction(Draft, (draft) =>
      server.useBuild((build, analyser) => pad.save(draft, build, analyser)),
    ),

    audit: defineAction(T.Object({}), () => server.inTurn(helpers.audit)),

    ...createTableActions(() => ({ stage: server.requireStage(), tables: server.console.tables })),
    ...createJobActions(server),
  };
}

export type ConsoleActions = ReturnType<typeof createConsoleActions>;
