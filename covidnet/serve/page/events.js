// Draws a sound's outline, with a lane for each label's events under it and their shadows on it.

import { asText, say } from "./screens.js";

const COLOURS = ["#14599c", "#c2570c", "#1b7a4b", "#8b3fa8", "#a8231b", "#0e7490"];
const [SOUND_HEIGHT, LANE_HEIGHT, TEXT_HEIGHT] = [90, 34, 20];

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

export function drawEvents(picture, { events, peaks, seconds }, labels) {
  const across = (share) => `${100 * share}%`;
  const outline = peaks.map((peak, n) => `M${n + 0.5} ${-Math.max(peak, 0.01)}V${Math.max(peak, 0.01)}`).join("");
  const sound = shape("svg", { height: SOUND_HEIGHT, viewBox: `0 -1.05 ${peaks.length} 2.1`, preserveAspectRatio: "none" });
  sound.append(shape("path", { d: outline, stroke: "#525f6d" }));
  const laneTop = (label) => SOUND_HEIGHT + LANE_HEIGHT * labels.indexOf(label);
  const marks = events.flatMap(({ start, end, label }) => {
    const fill = COLOURS[labels.indexOf(label) % COLOURS.length];
    const span = { x: across(start / seconds), width: across(Math.max((end - start) / seconds, 0.003)), fill };
    return [
      shape("rect", { ...span, height: SOUND_HEIGHT, opacity: 0.18 }),
      shape("rect", { ...span, y: laneTop(label) + TEXT_HEIGHT, height: LANE_HEIGHT - TEXT_HEIGHT - 2, class: "event" }),
    ];
  });
  const height = SOUND_HEIGHT + LANE_HEIGHT * labels.length + TEXT_HEIGHT;
  const length = say("seconds", { seconds: asText(seconds, 1) });
  picture.setAttribute("height", height);
  picture.replaceChildren(
    sound,
    ...marks,
    ...labels.map((label) => shape("text", { x: 4, y: laneTop(label) + TEXT_HEIGHT - 5 }, label)),
    shape("text", { x: 4, y: height - 5 }, "0"),
    shape("text", { x: "99%", y: height - 5, "text-anchor": "end" }, length),
  );
}
