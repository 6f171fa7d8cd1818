"""Nkululeko's answers to a folder from `sorilab trials`: peer.py FOLDER svm|xgb."""

import configparser
import contextlib
import io
import sys
import tempfile
from pathlib import Path

import pandas as pd
from nkululeko.nkululeko import doit


def answers(train: pd.DataFrame, test: pd.DataFrame, model: str, work: Path) -> pd.DataFrame:
    """Each table has `file`, `speaker` and `reference`."""
    data = {"databases": "['train', 'test']", "target": "reference"}
    data["labels"] = repr(sorted(set(train["reference"])))
    for name, table in (("train", train), ("test", test)):
        table[["file", "speaker", "reference"]].to_csv(work / f"{name}.csv", index=False)
        data |= {name: str(work / f"{name}.csv"), f"{name}.type": "csv"}
        data |= {f"{name}.split_strategy": name, f"{name}.absolute_path": "True"}
    config = configparser.ConfigParser()
    config.read_dict(
        {
            "EXP": {"root": f"{work}/", "name": "peer", "save_test": str(work / "answers.csv")},
            "DATA": data,
            "FEATS": {"type": "['os']", "set": "eGeMAPSv02", "scale": "standard"},
            "MODEL": {"type": model, "class_weight": "True", "C_val": "1", "n_jobs": "1"},
        }
    )
    with (work / "peer.ini").open("w") as file:
        config.write(file)
    with contextlib.redirect_stdout(io.StringIO()):
        doit(str(work / "peer.ini"))
    found = pd.read_csv(work / "answers.csv")
    return pd.DataFrame({"path": found["file"], "hypothesis": found["predictions"]})


def main() -> None:
    folder, model, found = Path(sys.argv[1]), sys.argv[2], []
    train, test = (
        pd.read_csv(folder / f"{name}.csv", dtype=str)
        .assign(file=lambda table: f"{folder}/" + table["path"])
        .assign(speaker=lambda table: table["speaker"].fillna(table["path"]))
        .assign(fold=lambda table: table.get("fold", "0"))
        for name in ("train", "trials")
    )
    for fold, tested in test.groupby("fold"):
        with tempfile.TemporaryDirectory() as work:
            found.append(answers(train[train["fold"] == fold], tested, model, Path(work)))
    pd.concat(found).to_csv(folder / f"{model}.csv", index=False)


if __name__ == "__main__":
    main()
