"""Emotions and kinds of sound, beside Nkululeko. Rewrites the tables of README.md."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import sorilab
from sorilab.apps.studies.study import with_tables
from sorilab.cli import main as command
from sorilab.results.comparison import compare_runs
from sorilab.results.layout import Style, as_text, lay_out
from sorilab.results.run_folder import find_runs

HERE = Path(__file__).parent
CORPORA = Path(os.environ.get("SORILAB_SHARED", "../shared")).resolve() / "corpora"
PROTOCOLS = {
    "emodb": f"corpus=manifest corpus.root={CORPORA}/emodb/emotions.csv task.label=emotion "
    "data.folds=5",
    "noises": f"corpus=folder corpus.root={CORPORA}/noises corpus.pattern={{split}}/{{label}}_*",
}
MODELS, PEERS = ("pretrained", "gmm_ubm", "linear"), ("svm", "xgb")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/classification"))
    parser.add_argument("--nkululeko", default=sys.executable, help="a Python that has it")
    options, tables = parser.parse_args(), {}
    for name, protocol in PROTOCOLS.items():
        out = options.out.resolve() / name
        for model in MODELS:
            sorilab.train(
                f"task=classification data=as_is {protocol}", model=model, out=out / model
            )
        ours, trials = str(out / MODELS[0]), out / "trials"
        if not trials.exists():
            command(["trials", ours, str(trials)])
        for peer in (each for each in PEERS if not (out / each).exists()):
            subprocess.run([options.nkululeko, HERE / "peer.py", trials, peer], check=True)
            named = ["--name", f"Nkululeko, {peer}", "--out", str(out / peer)]
            command(["import", ours, str(trials / f"{peer}.csv"), *named])
        found = compare_runs(find_runs([out]), baseline={"model": MODELS[0]})
        tables[name] = lay_out(found, style=Style(digits=1))
        print(as_text(tables[name]))
    page = HERE / "README.md"
    page.write_text(with_tables(page.read_text("utf-8"), tables), "utf-8")


if __name__ == "__main__":
    main()
