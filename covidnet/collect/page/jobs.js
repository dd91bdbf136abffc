// Does the job that the state names, and reports how it ends. One that the state no longer names is stopped.

import { keepSamples, samplesOf } from "./keeping.js";
import { explainTrouble, startRecording } from "./microphone.js";
import { byId, say, settings } from "./screens.js";
import { checkCode, deleteAll, fetchStudy, settle, submit } from "./server.js";
import { soundAt } from "./sitting.js";
import { showLevel } from "./sound.js";
import { problemWith, secondsOf } from "./takes.js";

let current = null; // the id of the job that was begun last
let recording = null; // the open microphone, with the id of its job

export function followJob(state, dispatch) {
  const { job } = state;
  if (recording && (recording.job !== job?.id || job.isStopped)) recording.stop();
  if ((job?.id ?? null) === current) return;
  current = job?.id ?? null;
  if (!job) return;
  const report = (type, more = {}) => dispatch({ type, job: job.id, ...more });
  JOBS[job.kind](state, report).catch((refusal) => report("failed", { refusal }));
}

const JOBS = {
  async check({ job }, report) {
    await checkCode(job.code);
    report("accepted");
  },

  // The exact place never leaves this function.
  async locate(state, report) {
    const finding = new Promise((...ends) => navigator.geolocation.getCurrentPosition(...ends, { timeout: 30_000 }));
    const { coords } = await finding.catch(() => Promise.reject(new Error(say("location_failed"))));
    report("located", { location: { latitude: Math.round(coords.latitude), longitude: Math.round(coords.longitude) } });
  },

  async record(state, report) {
    const [{ id }, sound, { limits }] = [state.job, soundAt(state), state.study];
    const opening = startRecording(sound.max_seconds, limits, (...block) => id === current && showLevel(...block));
    const { stop, finished } = await opening.catch((error) => Promise.reject(new Error(explainTrouble(error))));
    if (id !== current) return stop();
    recording = { job: id, stop };
    report("opened");
    const take = await finished;
    if (id !== current) return;
    recording = null;
    const problem = problemWith(take, sound, limits);
    if (problem) throw new Error(problem);
    const { samples, rate, deviceRate, processing } = take;
    await keepSamples(state, id, samples);
    const lengths = { frames: samples.length, seconds: secondsOf(take) };
    report("recorded", { take: { id, rate, deviceRate, processing, ...lengths } });
  },

  async send({ sent: { header }, takes }, report) {
    const samples = header.takes.map(({ name }) => samplesOf(takes[name].id));
    byId("upload").value = 0;
    const { code } = await submit(header, samples, (share) => (byId("upload").value = share));
    report("stored", { code });
  },

  async settle({ sent }, report) {
    report("settled", { code: (await settle(sent.header)).code });
  },

  async refetch(state, report) {
    const study = await fetchStudy();
    report("refetched", { study });
    if (Object.entries(study.phrases).some(([name, text]) => text !== settings.phrases[name])) location.reload();
  },

  // The code is not put into the state, so that the tab never stores it.
  async delete(state, report) {
    await deleteAll(byId("delete-code").value);
    report("deleted");
  },
};
