"""The help pages: the commands by purpose, each with an example."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

EXAMPLES_BY_PURPOSE = {
    "Train": {
        "inspect": "covidnet inspect CORPUS",
        "configs": "covidnet configs mel_bilstm.yaml",
        "train": "covidnet train --config mel_bilstm.yaml --data CORPUS",
    },
    "Compare and fuse": {
        "report": "covidnet report RUN_A RUN_B",
        "fuse": "covidnet fuse RUN_A RUN_B --out FUSED",
        "score": "covidnet score scores.txt --labels labels.txt",
    },
    "Use a trained run": {
        "evaluate": "covidnet evaluate RUN OTHER_CORPUS --out TESTED",
        "predict": "covidnet predict RUN phone.m4a --specificity 0.9",
        "explain": "covidnet explain RUN phone.m4a --out why.html",
        "export": "covidnet export RUN --final --out detector.onnx",
        "serve": "covidnet serve RUN --prevalence 5%",
    },
    "Run many jobs": {
        "submit": "covidnet submit --config mel_bilstm --data CORPUS --out runs",
        "status": "covidnet status runs",
        "cache": "covidnet cache --clear",
    },
    "Recordings and features": {
        "collect": "covidnet collect my_study",
        "coughs": "covidnet coughs night.wav --labels labels",
        "extract": "covidnet extract --config mel_bilstm --data CORPUS --out features",
        "rank": "covidnet rank --data CORPUS --classifier svm",
    },
}
EXAMPLES = {name: line for examples in EXAMPLES_BY_PURPOSE.values() for name, line in examples.items()}


class CommandsByPurpose(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for purpose, examples in EXAMPLES_BY_PURPOSE.items():
            with formatter.section(purpose):
                for name, example in examples.items():
                    summary = (self.commands[name].help or "").splitlines()[0]
                    formatter.write(f"  {name:<10}{summary}\n  {'':<10}$ {example}\n")


class CommandWithExample(TyperCommand):
    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            formatter.write(f"  {EXAMPLES[str(self.name)]}\n")
