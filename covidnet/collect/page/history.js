// Keeps an entry in the browser's history for each step up to the state's, so that its Back goes one step back.

const LONGEST_MOVE_MS = 1000;

let moving = null; // a timer, while a move that the page began has not ended

const depth = () => history.state?.step ?? 0;
export const depthOf = ({ phase, step }) => (phase.startsWith("delet") ? 1 : step);

export function followInHistory(state) {
  if (moving) return;
  const wanted = depthOf(state);
  for (let step = depth() + 1; step <= wanted; step++) history.pushState({ step }, "");
  if (wanted < depth()) {
    moving = setTimeout(() => (moving = null), LONGEST_MOVE_MS);
    history.go(wanted - depth());
  }
}

// Calls `onMove` with the step that the volunteer has moved to, or with null once a move of the page's has ended.
export function watchHistory(onMove) {
  window.addEventListener("popstate", () => {
    const step = moving ? null : depth();
    clearTimeout(moving);
    moving = null;
    onMove(step);
  });
}
