// What a sitting asks of the server.

import { request } from "./request.js";

export const fetchStudy = () => request("GET", "api/study");
export const checkCode = (code) => request("POST", "api/code", asJson({ code }));
export const deleteAll = (code) => request("POST", "api/delete", asJson({ code }));

export function submit(header, samples, onProgress) {
  const body = new Blob([JSON.stringify(header), "\n", ...samples], { type: "application/octet-stream" });
  return request("POST", "api/submit", body, onProgress);
}

function asJson(content) {
  return new Blob([JSON.stringify(content)], { type: "application/json" });
}
