// Writes numbers and lists for people to read.

const MOST_LISTED = 8;

/** Return a share from 0 to 1 as a percentage, or a dash for null. */
export const percent = (share) => (share === null ? "–" : `${(100 * share).toFixed(1)}%`);

export const count = (number) => number.toLocaleString("en");

/** Return a count with its noun, such as "1 pin" or "3 pins". */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Return a number with three significant digits, or a dash for null. */
export function rounded(number) {
  return number === null ? "–" : number.toLocaleString("en", { maximumSignificantDigits: 3 });
}

/** Return names as a phrase. The end of a long list is only counted. */
export function listed(names) {
  const shown = names.slice(0, MOST_LISTED);
  if (names.length > MOST_LISTED) shown.push(`${count(names.length - MOST_LISTED)} more`);
  return new Intl.ListFormat("en-GB").format(shown);
}

/** Join the sentences that apply. One that does not apply is given as a false value. */
export const sentences = (...candidates) => candidates.filter(Boolean).join(" ");
