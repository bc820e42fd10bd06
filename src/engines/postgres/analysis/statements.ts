import { fail } from "../../../base/diagnostics.ts";
import { inVariant } from "../../../database/analysis/results.ts";
import { Steps } from "../../../database/analysis/steps.ts";
import type { Statement } from "../../../language/statements.ts";
import type { Variant } from "../../../language/variants.ts";
import type { Variables } from "../../../model/variable.ts";
import type { Catalog } from "./catalog.ts";
import { misusesSetConfig } from "./effects.ts";
import type { Value } from "./inference/value.ts";
import { TypeCorrector } from "./parameters/corrections.ts";
import { decideFirstTypes } from "./parameters/first-types.ts";
import { type DescribedStatement, ParameterTypes } from "./parameters/parameter-types.ts";
import { TypeRefinement } from "./parameters/refinement.ts";
import { describeParameter } from "./parameters/values.ts";
import { type InferColumns, type InferredColumn, prepareColumns } from "./result.ts";
import type { AnalysisSession } from "./session.ts";
import { bindReferences } from "./steps.ts";

export interface AnalysedStatement extends DescribedStatement {
  /**
   * The columns are checked only when asked for, since a result that nobody reads may repeat a
   * name.
   */
  inferColumns: InferColumns;
  /** What validation guarantees of `$1`, `$2` and so on. */
  parameters: Value[];
  /** Its name, if it is a `-- step:`. */
  step?: string;
}

export interface AnalysedVariants {
  types: ParameterTypes;
  /** The statements of each variant. */
  analysed: AnalysedStatement[][];
  /** The result is not what it would be with the types that Postgres guessed. */
  hasRefinedResult: boolean;
}

type Describe = (statement: Statement) => Promise<DescribedStatement>;

function checkSetConfig(
  catalog: Catalog,
  { tokens }: Statement,
  { queries }: DescribedStatement,
): void {
  if (!misusesSetConfig(catalog, queries)) return;
  const message = "This set_config could change the role, or outlast the request.";
  const hint =
    "Name the setting with a constant and pass true as the last argument. A scope sets event.role.";
  fail(tokens[0], "session-statement", message, hint);
}

async function analyseVariant(
  types: ParameterTypes,
  describe: Describe,
  { statements, notNull }: Variant,
): Promise<AnalysedStatement[]> {
  const steps = new Steps<InferredColumn>(types.variables);
  const analysed: AnalysedStatement[] = [];
  for (const statement of statements) {
    const stepValues = bindReferences(types, steps, statement);
    const described = await describe(statement);
    checkSetConfig(types.catalog, statement, described);

    const parameters = described.rendered.slots.map(
      (slot) => stepValues.get(slot.variable) ?? describeParameter(types, slot, notNull),
    );
    let prepared: InferColumns | undefined;
    const inferColumns: InferColumns = (keys) => {
      prepared ??= prepareColumns(types.catalog, statement, described, parameters);
      return prepared(keys);
    };
    steps.add(statement, inferColumns);
    analysed.push({ ...described, inferColumns, parameters, step: statement.step?.name });
  }
  return analysed;
}

async function analyseEach(
  types: ParameterTypes,
  describe: Describe,
  variants: Variant[],
): Promise<AnalysedStatement[][]> {
  types.forgetSteps();
  const analysed: AnalysedStatement[][] = [];
  for (const variant of variants) {
    try {
      analysed.push(await analyseVariant(types, describe, variant));
    } catch (error) {
      throw inVariant(error, variant, variants);
    }
  }
  return analysed;
}

/**
 * Gives each statement of each variant to Postgres, and decides the variables' types on the way. If
 * a statement changes a type that was decided earlier, all variants are described again with it.
 */
export async function analyseVariants(
  session: AnalysisSession,
  variants: Variant[],
  variables: Variables,
): Promise<AnalysedVariants> {
  const types = new ParameterTypes(session, variables);
  const corrector = new TypeCorrector(types);
  const guess: Describe = async (statement) => {
    await decideFirstTypes(types, statement);
    return corrector.describe(statement);
  };
  const countChanges = (): number => corrector.changes + types.repairs;
  let guessed: AnalysedStatement[][];
  let changesBefore: number;
  do {
    changesBefore = countChanges();
    guessed = await analyseEach(types, guess, variants);
  } while (countChanges() !== changesBefore);

  const asDecided: Describe = ({ tokens }) => types.describe(types.render(tokens));
  const refinement = new TypeRefinement(types, guessed, () =>
    analyseEach(types, asDecided, variants),
  );
  await refinement.run();
  return { types, analysed: refinement.variants, hasRefinedResult: refinement.hasChangedResult() };
}
