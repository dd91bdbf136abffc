// Requests to our server. The addresses are relative, so that a proxy may serve the page under any path.

import { say } from "./screens.js";

const LONGEST_PAUSE_MS = 90_000;

export class Refusal extends Error {
  constructor(message, cause = "", sound = "") {
    super(message);
    Object.assign(this, { cause, sound });
  }
}

// Not fetch(), which cannot report an upload's progress.
export function request(method, address, body = null, onProgress = () => {}) {
  return new Promise((resolve, reject) => {
    const call = new XMLHttpRequest();
    let watchdog = setTimeout(() => call.abort(), LONGEST_PAUSE_MS);
    call.open(method, address);
    call.responseType = "json";
    call.upload.onprogress = (event) => {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => call.abort(), LONGEST_PAUSE_MS);
      if (event.total) onProgress(event.loaded / event.total);
    };
    call.onloadend = () => {
      clearTimeout(watchdog);
      if (call.status === 200 && call.response) resolve(call.response);
      else reject(refusalOf(call));
    };
    call.send(body);
  });
}

// Without our server's own word, as when a proxy gives up, nobody knows whether the request was carried out.
function refusalOf({ status, response }) {
  if (response?.error) return new Refusal(response.error, response.cause, response.sound);
  return status === 413 ? new Refusal(say("too_large")) : new Refusal(say("unreachable"), "no_reply");
}
