// The form of questions. It is the only place where the answers are held.

import { byId, complain, element, tell } from "./screens.js";

let fields = [];

// Earlier answers are carried over where they still fit, since the study may change during a sitting.
export function buildQuestions(study) {
  const earlier = new Map(Object.entries(readAnswers()));
  fields = study.questions.map((question) => makeField(question, study.limits, earlier.get(question.name)));
  byId("question-list").replaceChildren(...fields.map((field) => field.box));
}

export function readAnswers() {
  const answered = fields.filter((field) => answerIn(field) !== null);
  return Object.fromEntries(answered.map((field) => [field.question.name, answerIn(field)]));
}

// Marks each answer that will not do, and goes to the first.
export function checkAnswers() {
  const wrong = fields.filter(problemIn);
  for (const field of fields) tell(field.message, "");
  for (const field of wrong) complain(field.message, problemIn(field));
  wrong[0]?.box.scrollIntoView();
  wrong[0]?.inputs[0].focus({ preventScroll: true });
  return wrong.length === 0;
}

function makeField(question, limits, earlier) {
  const id = `question-${question.name}`;
  const text = question.text + (question.required ? "" : " (optional)");
  const legend = element("legend", { id: `${id}-text`, dir: "auto" }, text);
  const message = element("p", { id: `${id}-message`, className: "message" });
  const rows = question.choices.length ? choiceRows(question, id, earlier) : [typedInput(question, limits, earlier)];
  const box = element("fieldset", { id }, legend, message, ...rows);
  const inputs = [...box.querySelectorAll("input")];
  if (!question.choices.length) inputs[0].setAttribute("aria-labelledby", legend.id);
  for (const input of inputs) input.setAttribute("aria-describedby", message.id);
  if (question.kind === "several") {
    legend.after(element("p", { className: "quiet" }, "Tick all that apply."));
    box.onchange = ({ target }) => untickRivals(target, inputs, question.exclusive);
  }
  if (question.kind === "one" && !question.required) {
    const clear = () => inputs.forEach((input) => (input.checked = false));
    box.append(element("button", { type: "button", className: "link", onclick: clear }, "Clear this answer"));
  }
  box.oninput = () => tell(message, "");
  return { question, box, inputs, message };
}

function choiceRows(question, name, earlier) {
  const type = question.kind === "one" ? "radio" : "checkbox";
  return question.choices.map(([value, text]) => {
    const input = element("input", { type, name, value, checked: [earlier].flat().includes(value) });
    return element("label", { className: "choice", dir: "auto" }, input, text);
  });
}

function typedInput(question, limits, earlier) {
  const value = earlier ?? "";
  if (question.kind === "text") return element("input", { value, maxLength: limits.most_characters, dir: "auto" });
  return element("input", { type: "number", step: "any", min: question.min ?? "", max: question.max ?? "", value });
}

function untickRivals(ticked, inputs, exclusive) {
  if (!ticked.checked) return;
  for (const other of inputs) {
    if (other !== ticked && (exclusive.includes(ticked.value) || exclusive.includes(other.value))) {
      other.checked = false;
    }
  }
}

function answerIn({ question, inputs }) {
  const ticked = inputs.filter((input) => input.checked).map((input) => input.value);
  if (question.kind === "one") return ticked[0] ?? null;
  if (question.kind === "several") return ticked.length ? ticked : null;
  const typed = inputs[0].value.replace(/\s+/g, " ").trim();
  if (!typed) return null;
  return question.kind === "number" ? Number(typed) : typed;
}

function problemIn(field) {
  const { validity } = field.inputs[0];
  if (validity.badInput) return "Please give a number.";
  if (validity.rangeUnderflow) return `Please give a number of ${field.question.min} or more.`;
  if (validity.rangeOverflow) return `Please give a number of ${field.question.max} or less.`;
  return field.question.required && answerIn(field) === null ? "Please answer this question." : "";
}
