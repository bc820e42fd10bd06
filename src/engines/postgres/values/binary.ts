import type { Cell } from "../../../database/connection.ts";

/**
 * Bun.sql asks for eleven types in binary form, and its own decoding of them loses digits. These
 * turn the bytes into the text that Postgres would have sent, so that everything downstream reads
 * one form.
 */
type Decoder = (bytes: Buffer) => string;

const POSTGRES_EPOCH_DAYS = 10_957;
const DAY_MICROSECONDS = 86_400_000_000;
const CYCLE_DAYS = 146_097;
const NUMERIC_SPECIALS: Record<number, string> = {
  49152: "NaN",
  53248: "Infinity",
  61440: "-Infinity",
};
const NUMERIC_NEGATIVE = 0x4000;

const pad = (value: number, width: number): string => String(value).padStart(width, "0");

/** Postgres switches to an exponent earlier than JavaScript does, and pads it. */
function printFloat(value: number, maxFixedDigits: number): string {
  const size = Math.abs(value);
  if (!Number.isFinite(value) || (size >= 1e-4 && size < 10 ** maxFixedDigits))
    return String(value);
  if (value === 0) return Object.is(value, -0) ? "-0" : "0";
  return value.toExponential().replace(/e([+-])(\d)$/, "e$10$2");
}

const float32 = new Float32Array(1);
const float32Bits = new Uint32Array(float32.buffer);

function neighbour(value: number, step: number): number {
  float32[0] = value;
  float32Bits[0] = (float32Bits[0] ?? 0) + step;
  return float32[0] ?? 0;
}

/**
 * The shortest decimal that lies strictly nearer to this real than to any other, as Postgres
 * chooses it.
 */
function shortestReal(value: number): number {
  const size = Math.abs(value);
  if (size === 0 || !Number.isFinite(size)) return value;
  const below = neighbour(size, -1);
  const above = Number.isFinite(neighbour(size, 1)) ? neighbour(size, 1) : 2 * size - below;
  for (let digits = 0; digits < 9; digits++) {
    const [mantissa = "", exponent = ""] = size.toExponential(digits).split("e");
    const nearest = Number(mantissa.replace(".", ""));
    const scale = Number(exponent) - digits;
    // A tie goes to the even digit, and at a power of two only the farther candidate may fit.
    const tie = nearest % 2 === 1 && Number(`${nearest - 1}5e${scale - 1}`) === size;
    for (const whole of tie ? [nearest - 1, nearest] : [nearest, nearest + 1]) {
      const candidate = Number(`${whole}e${scale}`);
      if (candidate > (below + size) / 2 && candidate < (above + size) / 2)
        return Math.sign(value) * candidate;
    }
  }
  return value;
}

/**
 * JavaScript accepts a decimal exactly halfway between two doubles, such as 1e23; Postgres prints
 * more digits.
 */
function printDouble(value: number): string {
  const size = Math.abs(value);
  if (size < 2 ** 53 || !Number.isFinite(size)) return printFloat(value, 15);
  const exact = BigInt(size);
  const halfGap = 1n << BigInt(exact.toString(2).length - 54);
  for (let text = size.toExponential(); ; ) {
    const [mantissa = "", exponent] = text.split("e");
    const digits = Math.max(0, mantissa.length - 2);
    const error =
      BigInt(mantissa.replace(".", "")) * 10n ** BigInt(Math.max(0, Number(exponent) - digits)) -
      exact;
    if ((error !== halfGap && error !== -halfGap) || digits === 16)
      return `${value < 0 ? "-" : ""}${text}`;
    text = size.toExponential(digits + 1);
  }
}

const decodeReal: Decoder = (bytes) => printFloat(shortestReal(bytes.readFloatBE(0)), 6);
const decodeInteger: Decoder = (bytes) => String(bytes.readInt32BE(0));

const decodeNumeric: Decoder = (bytes) => {
  const [count, weight, sign, scale] = [
    bytes.readUInt16BE(0),
    bytes.readInt16BE(2),
    bytes.readUInt16BE(4),
    bytes.readUInt16BE(6),
  ];
  const special = NUMERIC_SPECIALS[sign];
  if (special) return special;
  const group = (index: number): number =>
    index >= 0 && index < count ? bytes.readUInt16BE(8 + 2 * index) : 0;
  let whole = weight < 0 ? "0" : String(group(0));
  for (let index = 1; index <= weight; index++) whole += pad(group(index), 4);
  let fraction = "";
  for (let index = weight + 1; fraction.length < scale; index++) fraction += pad(group(index), 4);
  return `${sign === NUMERIC_NEGATIVE ? "-" : ""}${whole}${scale > 0 ? `.${fraction.slice(0, scale)}` : ""}`;
};

function printTime(microseconds: number): string {
  const seconds = Math.floor(microseconds / 1e6);
  const fraction =
    microseconds % 1e6 === 0 ? "" : `.${pad(microseconds % 1e6, 6).replace(/0+$/, "")}`;
  return `${pad(Math.floor(seconds / 3600), 2)}:${pad(Math.floor(seconds / 60) % 60, 2)}:${pad(seconds % 60, 2)}${fraction}`;
}

function printTimestamp(bytes: Buffer, zone: string): string {
  const total = bytes.readBigInt64BE(0);
  if (total === 2n ** 63n - 1n || total === -(2n ** 63n))
    return total > 0 ? "infinity" : "-infinity";
  const remainder = Number(total % BigInt(DAY_MICROSECONDS));
  const days =
    Number(total / BigInt(DAY_MICROSECONDS)) - Number(remainder < 0) + POSTGRES_EPOCH_DAYS;
  // The calendar repeats every 400 years, which brings Postgres's last years within reach of Date.
  const cycles = Math.floor(days / CYCLE_DAYS);
  const date = new Date((days - cycles * CYCLE_DAYS) * 86_400_000);
  const year = date.getUTCFullYear() + cycles * 400;
  const time = printTime(remainder < 0 ? remainder + DAY_MICROSECONDS : remainder);
  return `${pad(year > 0 ? year : 1 - year, 4)}-${pad(date.getUTCMonth() + 1, 2)}-${pad(date.getUTCDate(), 2)} ${time}${zone}${year > 0 ? "" : " BC"}`;
}

function decodeArray(bytes: Buffer, decodeElement: Decoder): string {
  const dimensions = Array.from({ length: bytes.readInt32BE(0) }, (_, index) => ({
    length: bytes.readInt32BE(12 + 8 * index),
    first: bytes.readInt32BE(16 + 8 * index),
  }));
  let offset = 12 + 8 * dimensions.length;
  const read = (depth: number): string => {
    const dimension = dimensions[depth];
    if (dimension)
      return `{${Array.from({ length: dimension.length }, () => read(depth + 1)).join()}}`;
    const size = bytes.readInt32BE(offset);
    offset += 4 + Math.max(0, size);
    return size < 0 ? "NULL" : decodeElement(bytes.subarray(offset - size, offset));
  };
  const bounds = dimensions.map(({ length, first }) => `[${first}:${first + length - 1}]`).join("");
  return dimensions.length === 0
    ? "{}"
    : `${dimensions.some(({ first }) => first !== 1) ? `${bounds}=` : ""}${read(0)}`;
}

const DECODERS: Record<number, Decoder> = {
  16: (bytes) => (bytes[0] ? "t" : "f"),
  17: (bytes) => `\\x${bytes.toString("hex")}`,
  23: decodeInteger,
  700: decodeReal,
  701: (bytes) => printDouble(bytes.readDoubleBE(0)),
  1007: (bytes) => decodeArray(bytes, decodeInteger),
  1021: (bytes) => decodeArray(bytes, decodeReal),
  1083: (bytes) => printTime(Number(bytes.readBigInt64BE(0))),
  1114: (bytes) => printTimestamp(bytes, ""),
  1184: (bytes) => printTimestamp(bytes, "+00"),
  1700: decodeNumeric,
};

/** Reads the cells of one result column as Postgres's text. */
export function textReader(type: number, binary: boolean): (cell: NonNullable<Cell>) => string {
  const decode = binary ? DECODERS[type] : undefined;
  return decode ? (cell) => decode(cell as Buffer) : (cell) => cell.toString();
}
