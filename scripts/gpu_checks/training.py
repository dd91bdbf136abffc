"""Trains, cuts off, resumes and predicts on the device, and opens the runs in a process that sees no GPU."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import torch

import covidnet
from covidnet.errors import GpuIsFull
from covidnet.resources import allowed_cores, tune_process
from covidnet.targets import KINDS
from gpu_checks import commands
from gpu_checks.corpora import write_small
from gpu_checks.frontends import random_encoder
from gpu_checks.jobs import Job, difference, predicted_scores, small_corpus, stored_scores
from gpu_checks.table import OTHER_KERNELS, SAME_KERNELS, Bench, Row, logging_to, unless_it_fails, within

MAIN_JOB = Job("fbcqt_bilstm", "binary")
_GPU_BYTES_OF_A_WORKER = 2 * 2**30
_MOST_WORKERS = 8
# What a model must reach on the small corpus. Chance gives an AUC of 0.5, a kappa and an F1 of 0, and an MAE of 7.
_LEAST_MERIT = {"auc": 0.9, "kappa": 0.7, "f1": 0.7, "mae": -3.5}

Task = tuple[str, Callable[[str, Bench], Row]]


def check(bench: Bench) -> Iterator[Row]:
    write_small(small_corpus(bench))
    jobs = _jobs(bench)
    on_device: list[Task] = [("Folds side by side", _side_by_side)]
    on_device += [(f"Training {job}", partial(train_and_resume, job)) for job in jobs]
    if not bench.is_gpu:
        yield from _in_workers(on_device, bench, _pool(allowed_cores()))
        yield Row("Running out of memory; opening a GPU's runs on the CPU", "needs a GPU", "not run")
        return
    on_device[1:1] = [  # the longest ones come first
        ("Running out of memory", _out_of_memory),
        ("The other commands, from the CPU", commands.compare),
        ("One rank of a process group", _in_a_process_group),
    ]
    workers = min(allowed_cores(), torch.cuda.mem_get_info()[0] // _GPU_BYTES_OF_A_WORKER)
    without_gpu = _pool(1, hides_gpu=True)
    without_gpu.submit(int)  # so that it starts meanwhile
    yield from _in_workers(on_device, bench, _pool(workers))
    on_cpu: list[Task] = [("The runs opened on the CPU", partial(_open_on_cpu, jobs))]
    yield from _in_workers([*on_cpu, ("Cut off on the GPU, resumed on the CPU", _resume_on_cpu)], bench, without_gpu)


def _jobs(bench: Bench) -> list[Job]:
    jobs = [MAIN_JOB, *(Job("events" if target == "events" else "quick", target) for target in KINDS)]
    if not bench.is_gpu:
        return [replace(job, precision="32") for job in jobs]
    jobs.append(Job("trainable_cqt_bilstm", "binary"))
    if find_spec("transformers"):
        encoder = {"frontend.model": random_encoder("whisper", bench.folder), "frontend.layers": 2}
        jobs.append(Job("whisper_finetuned", "binary", keys=encoder))
    precisions = ["32", "16-mixed"]
    if torch.cuda.is_bf16_supported(including_emulation=False):
        precisions.append("bf16-mixed")
    return [replace(job, precision=precision) for job in jobs for precision in precisions]


def train_and_resume(job: Job, what: str, bench: Bench) -> Row:
    run = job.train(bench, "undisturbed")
    job.cut_off(bench, "resumed")
    expected = stored_scores(run)
    differences = {
        "resumed": (difference(stored_scores(job.train(bench, "resumed")), expected), SAME_KERNELS),
        "predicted": (difference(predicted_scores(run, bench, bench.device.type), expected), OTHER_KERNELS),
    }
    return _with_headline(within(what, differences), run)


def _with_headline(row: Row, run: covidnet.Run) -> Row:
    headline = run.target.headline
    value = run.metrics["tracks"]["cough"][headline.key]
    found = f"{headline.title} {value:.2f}"
    if headline.merit(value) >= _LEAST_MERIT[headline.key]:
        return row._replace(found=f"{found}, {row.found}")
    return Row(row.what, f"{found} (limit {abs(_LEAST_MERIT[headline.key])}), {row.found}", "WRONG")


def _side_by_side(what: str, bench: Bench) -> Row:
    together = replace(MAIN_JOB, keys={"resources.parallel_folds": 2}).train(bench, "together")
    alone = MAIN_JOB.train(bench, "alone")
    found = (together.scores["score"] - alone.scores["score"]).abs().max(skipna=False)
    return within(what, {"from one at a time": (found, SAME_KERNELS)})


def _in_a_process_group(what: str, bench: Bench) -> Row:
    """Takes the way of a fold on several GPUs, through NCCL and with no CUDA graph, on the one that there is."""
    in_group = replace(MAIN_JOB, keys={"trainer.strategy": "ddp"}).train(bench, "in-a-group")
    found = difference(stored_scores(in_group), stored_scores(MAIN_JOB.train(bench, "in-no-group")))
    return within(what, {"from a lone process": (found, OTHER_KERNELS)})


def _out_of_memory(what: str, bench: Bench) -> Row:
    """Limits what this process may take, since filling the card could end other people's jobs on it."""
    run = MAIN_JOB.train(bench, "with-room")
    MAIN_JOB.cut_off(bench, "for-the-cpu")
    MAIN_JOB.cut_off(bench, "without-room")
    fresh_cache = replace(MAIN_JOB, keys={"resources.cache": str(bench.folder / "empty-cache")})
    attempts: dict[str, Callable[[], object]] = {
        "making features": partial(fresh_cache.train, bench, "without-features"),
        "training": partial(MAIN_JOB.train, bench, "without-room"),
        "predicting": partial(predicted_scores, run, bench, "cuda"),
    }
    try:
        for name, attempt in attempts.items():
            torch.cuda.empty_cache()
            allowed = torch.cuda.memory_reserved() + 4 * 2**20
            torch.cuda.set_per_process_memory_fraction(allowed / torch.cuda.mem_get_info()[1])
            try:
                attempt()
            except GpuIsFull:
                continue
            return Row(what, f"{name} went on with no memory", "WRONG")
    finally:
        torch.cuda.set_per_process_memory_fraction(1.0)
    found = difference(stored_scores(MAIN_JOB.train(bench, "without-room")), stored_scores(run))
    return within(what, {"a plain message, and then resumed": (found, SAME_KERNELS)})


def _open_on_cpu(jobs: list[Job], what: str, bench: Bench) -> Row:
    runs = {str(job): covidnet.Run(job.folder(bench, "undisturbed")) for job in jobs}
    found = {job: difference(predicted_scores(run, bench, "cpu"), stored_scores(run)) for job, run in runs.items()}
    wrong = {job: (value, OTHER_KERNELS) for job, value in found.items() if not value <= OTHER_KERNELS}
    return within(what, wrong or {f"the worst of {len(runs)}": (max(found.values()), OTHER_KERNELS)})


def _resume_on_cpu(what: str, bench: Bench) -> Row:
    on_cpu = replace(MAIN_JOB, keys={"trainer.accelerator": "cpu", "trainer.devices": 1})
    return _with_headline(Row(what, "finished", "ok"), on_cpu.train(bench, "for-the-cpu"))


def _pool(workers: int, hides_gpu: bool = False) -> ProcessPoolExecutor:
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(min(max(workers, 1), _MOST_WORKERS), context, _start_worker, (hides_gpu,))


def _start_worker(hides_gpu: bool) -> None:
    if hides_gpu:
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    tune_process()
    torch.set_num_threads(1)


def _in_workers(tasks: list[Task], bench: Bench, pool: ProcessPoolExecutor) -> Iterator[Row]:
    with pool:
        futures: list[Future[Row]] = [pool.submit(_do, task, bench) for task in tasks]
        for (what, _), future in zip(tasks, futures, strict=True):
            yield unless_it_fails(what, future.result)


def _do(task: Task, bench: Bench) -> Row:
    what, make_row = task
    if not bench.seconds_left:
        return Row(what, "no time was left", "not run")
    with logging_to(bench.folder / "progress.log"):
        return make_row(what, bench)
