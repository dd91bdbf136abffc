// A coarse location, if the study asks and the volunteer agrees. The exact one never leaves the browser.

import { byId, complain, say, tell } from "./screens.js";
import { remember, sitting } from "./sitting.js";

const box = byId("share-location");
const message = byId("location-message");

export const readLocation = () => (byId("location").hidden ? null : (sitting.location ?? null));

export function showLocation() {
  box.checked = Boolean(sitting.location);
  tell(message, sitting.location ? say("location_found", sitting.location) : "");
}

box.onchange = () => {
  remember({ location: null });
  tell(message, box.checked ? say("location_waiting") : "");
  if (box.checked) navigator.geolocation.getCurrentPosition(found, notFound, { timeout: 30_000 });
};

function found({ coords }) {
  if (!box.checked) return;
  remember({ location: { latitude: Math.round(coords.latitude), longitude: Math.round(coords.longitude) } });
  showLocation();
}

function notFound() {
  box.checked = false;
  complain(message, say("location_failed"));
}
