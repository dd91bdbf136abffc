"""A small study, the steps through it, and what is stored of it."""

import json
from pathlib import Path

import numpy as np
import soundfile
from helpers import load

WORDS = {
    "en": ["Coughs", "COVID-19 may be heard.", "Temperature", "Result", "Yes", "No", "Remarks", "Cough", "Breath"],
    "es": ["Toses", "COVID-19 puede oírse.", "Temperatura", "Resultado", "Sí", "No", "Notas", "Tos", "Respiración"],
    "ar": ["السعال", "COVID-19 مرض قد يُسمع في السعال.", "الحرارة", "النتيجة", "نعم", "لا", "ملاحظات", "سعال", "تنفس"],
}


def study_in(language, max_seconds=0.4, sounds=2):
    title, consent, temperature, result, yes, no, remarks, *titles = WORDS[language]
    return {
        "title": title,
        "consent": consent,
        "language": language,
        "questions": [
            {"name": "temperature", "text": temperature, "kind": "number", "min": 0},
            {"name": "result", "text": result, "choices": {"pos": yes, "neg": no}},
            {"name": "remarks", "text": remarks, "kind": "text", "required": False},
        ],
        "label": {"question": "result", "positive": "pos", "negative": "neg"},
        "sounds": [
            {"name": name, "title": heading, "prompt": f"{heading}.", "min_seconds": 0.2, "max_seconds": max_seconds}
            for name, heading in zip(("cough", "breath")[:sounds], titles, strict=False)
        ],
    }


def answer(visitor, temperature="37,5"):
    visitor.find("#question-temperature input").send_keys(temperature)
    visitor.find("#question-result input").click()


def to_the_review(visitor, address, study):
    visitor.open(address)
    visitor.consents()
    answer(visitor)
    visitor.presses("#questions-next")
    for _ in study["sounds"]:
        visitor.records()
        visitor.presses("#sound-next")
    visitor.is_at("review")


def stored():
    (sample,) = load("study").samples.values()
    return sample


def all_stored():
    """Gives each sitting's subject, temperature, result and pitch, from the files: the reader would drop copies."""
    sittings = []
    for folder in Path("study/subjects").glob("*/*"):
        answers = json.loads((folder / "sitting.json").read_text())["answers"]
        samples, rate = soundfile.read(folder / "cough.wav")
        pitch = round(np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) / 20) * 20
        sittings.append((folder.parent.name, answers["temperature"], answers["result"], pitch))
    return sorted(sittings)
