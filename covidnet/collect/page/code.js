// The screens that deal with a volunteer's code: keeping it, and deleting by it.

import { byId, complain, element, messageOf, say, show, tell } from "./screens.js";
import { deleteAll } from "./server.js";
import { sitting } from "./sitting.js";

let unanswered = null; // the code of a deletion that got no reply

export function showCode() {
  byId("code").textContent = sitting.receipt.code;
  byId("done-notice").textContent = sitting.receipt.lacksChanges ? say("earlier_try_stored") : "";
  byId("code-kept").checked = false;
  tell(messageOf("done"), "");
  show("done");
}

export function isCodeKept() {
  if (!byId("code-kept").checked) complain(messageOf("done"), say("tick_code_kept"));
  return byId("code-kept").checked;
}

byId("copy").onclick = async () => {
  try {
    await navigator.clipboard.writeText(sitting.receipt.code);
    tell(messageOf("done"), say("copied"));
  } catch {
    complain(messageOf("done"), say("cannot_copy"));
  }
};

byId("save").onclick = () => {
  const lines = [document.title, location.href, `${say("your_code")}:`, sitting.receipt.code, say("keep_the_code")];
  const file = new Blob([`${lines.join("\n")}\n`], { type: "text/plain;charset=utf-8" });
  element("a", { href: URL.createObjectURL(file), download: `${say("your_code")}.txt` }).click();
};

export function showDeleting() {
  byId("delete-code").value = "";
  tell(messageOf("delete"), "");
  show("delete");
}

export async function deleteEverything() {
  const code = byId("delete-code").value;
  try {
    await deleteAll(code);
    show("deleted");
  } catch (refusal) {
    if (refusal.cause === "unknown_code" && code === unanswered) return tell(messageOf("delete"), say("nothing_left"));
    if (refusal.cause === "no_reply") unanswered = code;
    complain(messageOf("delete"), refusal.cause === "no_reply" ? say("may_be_deleted") : refusal.message);
  }
}
