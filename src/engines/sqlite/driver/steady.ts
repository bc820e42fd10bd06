import type { Instruction } from "./prepared.ts";

// SQLite runs a statement as a program (https://sqlite.org/opcode.html). An instruction that is not
// listed here counts as slow, so a new version of SQLite can only make fewer reads count as small.

const words = (text: string): Set<string> => new Set(text.split(/\s+/));

/** These take a bounded time, and go on to the next instruction. */
const PLAIN = words(`Add AddImm Affinity And BeginSubrtn BitAnd BitNot BitOr Blob Cast Close CollSeq
  Column Concat Copy DeferredSeek Divide Explain IdxRowid Int64 IntCopy Integer IsTrue Move Multiply
  Noop Not Null NullRow OffsetLimit OpenRead Or Real RealAffinity Remainder ReopenIdx Rowid SCopy
  ShiftLeft ShiftRight String8 Subtract TableLock Variable ZeroOrNull`);
/** These may go to the instruction at `p2` instead. */
const BRANCHES = words(`DecrJumpZero Eq Found Ge Gt IdxGE IdxGT IdxLE IdxLT If IfNot IfNullRow IfPos
  IsNull IsType Last Le Lt MustBeInt Ne Next NotExists NotFound NotNull Once Prev Rewind SeekGE
  SeekGT SeekLE SeekLT SeekRowid`);
/** The functions whose time is in proportion to their arguments. */
const QUICK_FUNCTION =
  /^(abs|date|datetime|julianday|length|lower|nullif|round|substr|substring|time|typeof|unixepoch|upper)\(/;

/** Where an instruction may lead before a row is given. Undefined if it may be slow, or may write. */
function listNext({ opcode, p2, p4 }: Instruction, at: number): number[] | undefined {
  if (opcode === "ResultRow" || opcode === "Halt") return [];
  if (opcode === "Init" || opcode === "Goto") return [p2];
  if (opcode === "Transaction") return p2 === 0 ? [at + 1] : undefined;
  if (opcode === "Function") return QUICK_FUNCTION.test(p4 ?? "") ? [at + 1] : undefined;
  if (BRANCHES.has(opcode)) return p2 === 0 ? [at + 1] : [at + 1, p2];
  return PLAIN.has(opcode) ? [at + 1] : undefined;
}

/**
 * Whether every loop of a program gives a row on each turn. A lookup by key does, and so does a
 * page that is read in the order of an index. A filter, a sort, an OFFSET or an aggregate does not.
 */
export function givesRowsSteadily(program: Instruction[]): boolean {
  const edges = program.map(listNext);
  const states: ("open" | "done")[] = [];
  const isFreeOfLoops = (at: number): boolean => {
    if (states[at]) return states[at] === "done";
    states[at] = "open";
    if (!edges[at]?.every(isFreeOfLoops)) return false;
    states[at] = "done";
    return true;
  };
  return program.every((_, at) => isFreeOfLoops(at));
}
