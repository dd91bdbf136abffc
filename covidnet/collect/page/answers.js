// What was ticked or typed for a question, as the answer that will be stored.

import { hasThousandsMark, readings } from "./numbers.js";
import { asText, say } from "./screens.js";

// An answer counts only under the wording that it was given to, since the study may change during a sitting.
export const wordingOf = ({ text, kind, choices }) => JSON.stringify([text, kind, choices]);

export function givenFor(question, answers) {
  const earlier = answers[question.name];
  return earlier?.wording === wordingOf(question) ? earlier.given : [];
}

export function answersToSend({ study, answers }) {
  const pairs = study.questions.map((question) => [question.name, answerTo(question, answers)]);
  return Object.fromEntries(pairs.filter(([, answer]) => answer !== null));
}

// Each question's text, with the answer as it will be stored.
export function answersInWords({ study, answers }) {
  return study.questions.map((question) => {
    const [answer, choices] = [answerTo(question, answers), new Map(question.choices)];
    const inWords = (value) => (typeof value === "number" ? asText(value) : (choices.get(value) ?? value));
    return [question.text, answer === null ? [say("not_answered")] : [answer].flat().map(inWords)];
  });
}

// Plain words, or "" if the answer will do.
export function problemIn(question, { study, answers }) {
  const [{ kind, required, min, max }, answer] = [question, answerTo(question, answers)];
  if (answer === null) return required ? say("please_answer") : "";
  if (kind === "text") {
    const length = { count: [...answer].length, max: study.limits.most_characters };
    return length.count > length.max ? say("text_too_long", length) : "";
  }
  if (kind !== "number") return "";
  const [typed] = givenFor(question, answers);
  if (Number.isNaN(answer)) return hasThousandsMark(typed) ? say("give_a_number") : say("only_a_number");
  if (readings(typed).length > 1) return say("which_number");
  if (answer < (min ?? -Infinity)) return say("number_too_low", { min });
  return answer > (max ?? Infinity) ? say("number_too_high", { max }) : "";
}

function answerTo(question, answers) {
  const given = givenFor(question, answers);
  if (question.kind === "one") return given[0] ?? null;
  if (question.kind === "several") return given.length ? given : null;
  const typed = (given[0] ?? "").replace(/[\s\p{Cc}]+/gu, " ").trim();
  if (!typed) return null;
  return question.kind === "number" ? (readings(typed)[0]?.value ?? NaN) : typed;
}
