// What a sitting asks of the server.

import { request } from "./request.js";

const CODE_LETTERS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";

export const fetchStudy = () => request("GET", "api/study");
export const checkCode = (code) => request("POST", "api/code", asJson({ code }));
export const settle = ({ token, code }) => request("POST", "api/settle", asJson({ token, code }));
export const deleteAll = (code) => request("POST", "api/delete", asJson({ code }));

export function submit(header, samples, onProgress) {
  const body = new Blob([JSON.stringify(header), "\n", ...samples], { type: "application/octet-stream" });
  return request("POST", "api/submit", body, onProgress);
}

// The code that the server will give for a token, as codes.py makes it. A volunteer then has it even with no reply.
export async function codeFor(token) {
  const text = new TextEncoder().encode(`covidnet code ${token}`);
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", text));
  const letters = Array.from(hash.subarray(0, 20), (byte) => CODE_LETTERS[byte % CODE_LETTERS.length]);
  return letters.join("").match(/.{4}/g).join("-");
}

function asJson(content) {
  return new Blob([JSON.stringify(content)], { type: "application/json" });
}
