// The form of questions.

import { givenFor, problemIn } from "./answers.js";
import { readings } from "./numbers.js";
import { byId, complain, element, say, tell, withNumbersInOrder } from "./screens.js";

let fields = [];
let builtFor = "";
let markedBy = false;

// The form is built once for each sitting and study. After that it is where the answers come from.
export function renderQuestions(state, dispatch) {
  const { id, study, answers, isMarked } = state;
  if (builtFor !== id + study.version) {
    builtFor = id + study.version;
    fields = study.questions.map((question) => makeField(question, givenFor(question, answers), dispatch));
    byId("question-list").replaceChildren(...fields.map((field) => field.box));
  }
  if (isMarked !== markedBy) markAnswers(state);
  markedBy = isMarked;
}

// Marks each answer that will not do, and goes to the first.
function markAnswers(state) {
  const wrong = fields.filter(({ question }) => state.isMarked && problemIn(question, state));
  for (const field of fields) tell(field.message, "");
  for (const field of wrong) {
    complain(field.message, problemIn(field.question, state));
    if (field.question.kind === "number") offerReadings(field);
  }
  wrong[0]?.box.scrollIntoView();
  wrong[0]?.inputs[0].focus({ preventScroll: true });
}

function offerReadings({ inputs: [input], message, box }) {
  const found = readings(input.value);
  for (const { text, label } of found.length > 1 ? found : []) {
    function choose() {
      input.value = text;
      box.oninput();
    }

    message.append(" ", element("button", { type: "button", dir: "ltr", onclick: choose }, label));
  }
}

function makeField(question, earlier, dispatch) {
  const id = `question-${question.name}`;
  const text = question.required ? question.text : say("optional", { question: question.text });
  const legend = element("legend", { id: `${id}-text` }, ...withNumbersInOrder(text));
  const message = element("p", { id: `${id}-message`, className: "message" });
  const rows = question.choices.length ? choiceRows(question, id, earlier) : [typedInput(question, earlier)];
  const box = element("fieldset", { id }, legend, message, ...rows);
  const inputs = [...box.querySelectorAll("input")];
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
    const given = inputs.filter((input) => input.checked || !question.choices.length).map((input) => input.value);
    dispatch({ type: "answer", question, given });
  };
  return { question, box, inputs, message };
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
