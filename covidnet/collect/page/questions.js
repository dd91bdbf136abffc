// The form of questions.

import { readings } from "./numbers.js";
import { asText, byId, complain, element, say, tell } from "./screens.js";
import { remember, sitting } from "./sitting.js";

let fields = [];

// An answer counts only under the wording that it was given to, since the study may change during a sitting.
const wordingOf = ({ text, kind, choices }) => JSON.stringify([text, kind, choices]);

export function buildQuestions(study) {
  fields = study.questions.map((question) => {
    const earlier = sitting.answers[question.name];
    return makeField(question, study.limits, earlier?.wording === wordingOf(question) ? earlier.given : []);
  });
  byId("question-list").replaceChildren(...fields.map((field) => field.box));
}

export function readAnswers() {
  const answered = fields.filter((field) => answerIn(field) !== null);
  return Object.fromEntries(answered.map((field) => [field.question.name, answerIn(field)]));
}

// Each question's text, with the answer as it will be stored.
export function answersInWords() {
  return fields.map((field) => {
    const [answer, choices] = [answerIn(field), new Map(field.question.choices)];
    const inWords = (value) => (typeof value === "number" ? asText(value) : (choices.get(value) ?? value));
    return [field.question.text, answer === null ? [say("not_answered")] : [answer].flat().map(inWords)];
  });
}

export const areAnswered = () => !fields.some(problemIn);

// Marks each answer that will not do, and goes to the first.
export function checkAnswers() {
  const wrong = fields.filter(problemIn);
  for (const field of fields) tell(field.message, "");
  for (const field of wrong) {
    complain(field.message, problemIn(field));
    if (field.question.kind === "number") offerReadings(field);
  }
  wrong[0]?.box.scrollIntoView();
  wrong[0]?.inputs[0].focus({ preventScroll: true });
  return wrong.length === 0;
}

function offerReadings({ inputs: [input], message, box }) {
  const found = readings(input.value);
  for (const { text } of found.length > 1 ? found : []) {
    function choose() {
      input.value = text;
      box.oninput();
    }

    message.append(" ", element("button", { type: "button", dir: "ltr", onclick: choose }, text));
  }
}

function makeField(question, limits, earlier) {
  const id = `question-${question.name}`;
  const text = question.required ? question.text : say("optional", { question: question.text });
  const legend = element("legend", { id: `${id}-text` }, text);
  const message = element("p", { id: `${id}-message`, className: "message" });
  const rows = question.choices.length ? choiceRows(question, id, earlier) : [typedInput(question, earlier)];
  const box = element("fieldset", { id }, legend, message, ...rows);
  const inputs = [...box.querySelectorAll("input")];
  const field = { question, limits, box, inputs, message };
  if (!question.choices.length) inputs[0].setAttribute("aria-labelledby", legend.id);
  for (const input of inputs) input.setAttribute("aria-describedby", message.id);
  if (question.kind === "several") legend.after(element("p", { className: "quiet" }, say("tick_all")));
  if (question.kind === "one" && !question.required) {
    function clear() {
      for (const input of inputs) input.checked = false;
      box.oninput();
    }

    box.append(element("button", { type: "button", className: "link", onclick: clear }, say("clear_answer")));
  }
  box.oninput = (event) => {
    if (question.kind === "several") untickRivals(event.target, inputs, question.exclusive);
    tell(message, "");
    sitting.answers[question.name] = { wording: wordingOf(question), given: givenIn(field) };
    remember();
  };
  return field;
}

function choiceRows(question, name, earlier) {
  const type = question.kind === "one" ? "radio" : "checkbox";
  return question.choices.map(([value, text]) => {
    const input = element("input", { type, name, value, checked: earlier.includes(value) });
    return element("label", { className: "choice" }, input, element("bdi", {}, text));
  });
}

// Not type="number", which drops a comma and other scripts' digits without a word.
function typedInput({ kind, min }, [value = ""]) {
  const hasNoSign = kind === "number" && min !== null && min >= 0; // a phone's keypad for decimals has no minus
  return element("input", { value, inputMode: hasNoSign ? "decimal" : "text", dir: kind === "text" ? "auto" : "ltr" });
}

function untickRivals(ticked, inputs, exclusive) {
  if (!ticked.checked) return;
  for (const other of inputs) {
    if (other !== ticked && (exclusive.includes(ticked.value) || exclusive.includes(other.value))) {
      other.checked = false;
    }
  }
}

function givenIn({ question, inputs }) {
  return inputs.filter((input) => input.checked || !question.choices.length).map((input) => input.value);
}

function answerIn(field) {
  const [{ kind }, given] = [field.question, givenIn(field)];
  if (kind === "one") return given[0] ?? null;
  if (kind === "several") return given.length ? given : null;
  const typed = given[0].replace(/[\s\p{Cc}]+/gu, " ").trim();
  if (!typed) return null;
  return kind === "number" ? (readings(typed)[0]?.value ?? NaN) : typed;
}

function problemIn(field) {
  const [{ kind, required, min, max }, answer] = [field.question, answerIn(field)];
  if (answer === null) return required ? say("please_answer") : "";
  if (kind === "text") {
    const length = { count: [...answer].length, max: field.limits.most_characters };
    return length.count > length.max ? say("text_too_long", length) : "";
  }
  if (kind !== "number") return "";
  if (Number.isNaN(answer)) return say("give_a_number");
  if (readings(givenIn(field)[0]).length > 1) return say("which_number");
  if (answer < (min ?? -Infinity)) return say("number_too_low", { min });
  return answer > (max ?? Infinity) ? say("number_too_high", { max }) : "";
}
