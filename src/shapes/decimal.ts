interface Decimal {
  sign: number;
  /** Without leading or trailing zeros. The value is 0.digits × 10^exponent. */
  digits: string;
  exponent: number;
}

function parseDecimal(text: string): Decimal {
  const [, sign, whole = "", fraction = "", exponent = "0"] =
    /^([+-]?)(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i.exec(text) ?? [];
  const all = whole + fraction;
  const start = all.search(/[1-9]/);
  if (start === -1) return { sign: 0, digits: "", exponent: 0 };
  let end = all.length;
  while (all[end - 1] === "0") end--;
  return {
    sign: sign === "-" ? -1 : 1,
    digits: all.slice(start, end),
    exponent: whole.length - start + Number(exponent),
  };
}

/** Compares two numbers written in decimal, without rounding either. */
export function compareDecimals(leftText: string, rightText: string): number {
  const [left, right] = [parseDecimal(leftText), parseDecimal(rightText)];
  if (left.sign !== right.sign) return Math.sign(left.sign - right.sign);
  if (left.exponent !== right.exponent)
    return left.sign * Math.sign(left.exponent - right.exponent);
  return left.digits === right.digits ? 0 : left.sign * (left.digits < right.digits ? -1 : 1);
}

/** Whether a double says exactly what its source text said. */
export const isExact = (value: number, text: string): boolean =>
  Number.isFinite(value) && compareDecimals(String(value), text) === 0;
