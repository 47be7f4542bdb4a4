// An amount as a person types it, with either decimal mark. Where two readings differ, it is refused.

/** Thousands come in threes, after a first group that does not start with 0. */
const READINGS = [
  /^(?<whole>\d*|[1-9]\d{0,2}(?<gap>[,\s'’])\d{3}(?:\k<gap>\d{3})*)(?:\.(?<fraction>\d+))?$/,
  /^(?<whole>\d*|[1-9]\d{0,2}(?<gap>[.\s'’])\d{3}(?:\k<gap>\d{3})*)(?:,(?<fraction>\d+))?$/,
];

/** Each different number that `text` can mean, with no needless zero. */
function readings(text) {
  const found = READINGS.map((pattern) => text.match(pattern)?.groups).filter(Boolean);
  const plain = ({ whole, fraction = "" }) =>
    `${BigInt(whole.replace(/\D/g, ""))}.${fraction}`.replace(/\.?0*$/, "");
  return [...new Set(found.map(plain))];
}

const fractionOf = (number) => number.split(".")[1] ?? "";

function withDecimals(number, decimals) {
  const [whole] = number.split(".");
  return decimals === 0 ? whole : `${whole}.${fractionOf(number).padEnd(decimals, "0")}`;
}

/** The API's form of `typed`, with every decimal of the asset. Throws an error that says what to mend. */
export function readAmount(typed, decimals) {
  const text = typed.trim();
  const numbers = text === "" ? [] : readings(text);
  if (numbers.length === 0) throw new Error("The amount is not a number. Write it as 1250.50 or 1250,50.");
  const payable = numbers.filter((number) => fractionOf(number).length <= decimals);
  if (numbers.length > 1) {
    const clearly = (number) => (readings(number).length > 1 ? `${number}0` : number);
    const advice = `Write ${payable.map(clearly).join(" or ")}.`;
    throw new Error(`The mark in ${text} could separate thousands or decimals. ${advice}`);
  }
  if (payable.length === 0) throw new Error(`The amount has too many decimals; the asset has ${decimals}.`);
  return withDecimals(payable[0], decimals);
}
