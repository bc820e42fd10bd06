export {
  Day,
  Float,
  type Inherited,
  type JsonInput,
  type JsonObjectInput,
  type JsonValue,
  SquealError,
  type StandardSchema,
  standard,
  Text,
  type Unchecked,
} from "../squeal.client.ts";

/** In place of a parameter: a column of the one row that an earlier statement of the list returned. */
export interface StepReference {
  statement: number;
  column: string;
}

export interface FunctionOn<Db, Variables extends unknown[], Result, Text> {
  (db: Db, ...variables: Variables): Result;
  /** Validates the variables, and gives the SQL that they pick. */
  toSql(...variables: Variables): Text;
}
