// Numbers as people type them: in any script's digits, with a decimal point, comma or apostrophe.

const DIGIT = /\p{Nd}/u;

// Unicode has each script's digits in a row, from zero.
function valueOf(digit) {
  let steps = 0;
  while (DIGIT.test(String.fromCodePoint(digit.codePointAt(0) - steps - 1))) steps++;
  return steps % 10;
}

function plain(typed) {
  return typed
    .replace(/\s*[\u00b0\u00ba\u02da]\s*$/, "") // a degree sign, or what a keyboard has in its place
    .replace(/[\u2019\u00b4]/g, "'")
    .normalize("NFKC")
    .replace(/\p{Cf}/gu, "")
    .replace(/\p{Nd}/gu, valueOf)
    .replace(/^[\u2212\u2013]/, "-")
    .replace("\u060c", ",") // the Arabic comma
    .trim();
}

export const hasThousandsMark = (typed) => /\d[ .,'\u066c]\d{3}(?!\d)/.test(plain(typed));

// What the text could mean: none, one, or two as for "1,500". Each has a spelling that means nothing else, and a label
// that cannot be taken for the other's.
export function readings(typed) {
  const text = plain(typed);
  const [, whole, mark, fraction] = text.match(/^([-+]?\d{0,15})(?:([.,'\u066b])(\d*))?$/) ?? [];
  if (whole === undefined || !/\d/.test(text)) return [];
  const value = Number(`${whole}.${fraction || 0}`);
  if (mark === "\u066b" || fraction?.length !== 3 || !/^[-+]?[1-9]\d{0,2}$/.test(whole)) return [{ value, text }];
  const decimals = fraction.replace(/0+$/, "");
  const short = decimals ? whole + mark + decimals : whole;
  const label = decimals ? `${short} (\u2248 ${Math.round(value)})` : short;
  return [
    { value: Number(whole + fraction), text: whole + fraction, label: whole + fraction },
    { value, text: decimals.length === 3 ? `${short}0` : short, label },
  ];
}
