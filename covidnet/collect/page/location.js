// A coarse location, if the study asks and the volunteer agrees. The exact one never leaves the browser.

import { byId, complain, tell } from "./screens.js";

const box = byId("share-location");
const message = byId("location-message");
let coarse = null;

export const readLocation = () => (box.checked && !byId("location").hidden ? coarse : null);

box.onchange = () => {
  coarse = null;
  tell(message, box.checked ? "Waiting for your location. If your browser asks, allow it." : "");
  if (box.checked) navigator.geolocation.getCurrentPosition(found, notFound, { timeout: 30_000 });
};

function found({ coords }) {
  if (!box.checked) return;
  coarse = { latitude: Math.round(coords.latitude), longitude: Math.round(coords.longitude) };
  tell(message, `This will be sent: latitude ${coarse.latitude}, longitude ${coarse.longitude}.`);
}

function notFound() {
  box.checked = false;
  complain(message, "The browser did not give your location. You can go on without it.");
}
