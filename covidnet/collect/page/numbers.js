// Numbers as people type them: in any script's digits, with a decimal point or a comma.

const DIGIT = /\p{Nd}/u;

// Unicode has each script's digits in a row, from zero.
function valueOf(digit) {
  let steps = 0;
  while (DIGIT.test(String.fromCodePoint(digit.codePointAt(0) - steps - 1))) steps++;
  return steps % 10;
}

// What the text could mean, each in a spelling that means nothing else: none, one, or two as for "1,500".
export function readings(typed) {
  const text = typed
    .normalize("NFKC")
    .replace(/\p{Cf}/gu, "")
    .replace(/\p{Nd}/gu, valueOf)
    .replace(/^[\u2212\u2013]/, "-")
    .replace("\u060c", ",") // the Arabic comma
    .trim();
  const [, whole, mark, fraction] = text.match(/^([-+]?\d{0,15})(?:([.,\u066b])(\d*))?$/) ?? [];
  if (whole === undefined || !/\d/.test(text)) return [];
  const value = Number(`${whole}.${fraction || 0}`);
  if (mark === "\u066b" || fraction?.length !== 3 || !/^[-+]?[1-9]\d{0,2}$/.test(whole)) return [{ value, text }];
  const plain = fraction.endsWith("0") ? fraction.slice(0, 2) : `${fraction}0`;
  return [
    { value: Number(whole + fraction), text: whole + fraction },
    { value, text: whole + mark + plain },
  ];
}
