"""The HCNN's features (Kim and Lee, fig. 5-7), and a segmentation over its spectrogram (fig. 4)."""

from functools import partial
from pathlib import Path

import numpy as np
import scipy.stats

from sorilab.checkpoint import Checkpoint
from sorilab.data import Clip
from sorilab.data.clips import make_clips
from sorilab.models.trellis.model import TrellisModel
from sorilab.results.canvas import drawing, label
from sorilab.results.run_folder import FOLDS, RunFolder
from sorilab.runs.preparation import split_corpus
from sorilab.runs.running import read_corpus
from sorilab.runs.system import System
from sorilab.studies.verdicts import Verdicts

_HISTOGRAM_COLUMNS = {0: "c1", 6: "c7", 13: "c14", 15: "Δc1"}
_WORDS_SHOWN, _CEPSTRA = 3, 14
_WEAK_CORRELATION, _SLIGHT_SKEW, _STEADY_FALL = 0.15, 0.5, -0.8


def draw_and_judge_features(run: RunFolder, folder: Path, note: str, verdicts: Verdicts) -> None:
    """Draw both figures for a run of `hcnn`, and add the verdicts on its features."""
    trained = run.path / FOLDS / "0" if "folds" in run.record else run.path
    system = System.restored(Checkpoint.load(trained))
    splits = split_corpus(system, read_corpus(system.config)).splits
    clips_of = partial(make_clips, frontend=system.frontend, channel=system.config.audio.channel)
    frames = np.concatenate([clip.frames for clip in clips_of(splits.train)])
    correlation, variances = np.corrcoef(frames.T), frames.var(axis=0)
    with drawing(folder / "features.png", note, 1, 3, (12, 3.6)) as (left, middle, right):
        image = left.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1)
        left.figure.colorbar(image, ax=left)
        left.set(title="Correlation (after Fig. 5)", xlabel="Feature", ylabel="Feature")
        for column, name in _HISTOGRAM_COLUMNS.items():
            if column < frames.shape[1]:
                middle.hist(
                    frames[:, column], 80, range=(-1, 1), density=True, histtype="step", label=name
                )
        middle.set(title="Distributions (after Fig. 6)", xlabel="Value", xticks=[-1, 0, 1])
        middle.legend()
        right.bar(range(len(variances)), 1 / variances)
        right.set(title="Weights, 1 / variance (after Fig. 7)", xlabel="Feature")
    tested = {each.text: each for each in next(iter(splits.test.values())).examples}
    _draw_segmentation(system, clips_of(list(tested.values())[:_WORDS_SHOWN]), folder, note)
    others = np.abs(correlation[~np.eye(len(correlation), dtype=bool)])
    skew = np.abs(scipy.stats.skew(frames[:, :_CEPSTRA]))
    fall = scipy.stats.spearmanr(range(len(skew)), variances[:_CEPSTRA]).statistic
    for claim, holds, evidence in (
        (
            "Fig. 5: the features' covariance is nearly diagonal",
            others.mean() < _WEAK_CORRELATION,
            f"mean absolute correlation {others.mean():.2f}, and at most {others.max():.2f}",
        ),
        (
            "Fig. 6: the cepstra are nearly Gaussian",
            np.median(skew) < _SLIGHT_SKEW,
            f"median absolute skewness {np.median(skew):.2f}, and at most {skew.max():.2f}",
        ),
        ("Fig. 7: their variances fall with order", fall < _STEADY_FALL, f"Spearman's {fall:.2f}"),
    ):
        word = "Holds" if holds else "Does not hold"
        verdicts.state(claim, word, f"{run.corpus_name}: {evidence}")


def _draw_segmentation(system: System, clips: list[Clip], folder: Path, note: str) -> None:
    model, frontend = system.model, system.frontend
    assert isinstance(model, TrellisModel)
    with drawing(folder / "segmentation.png", note, 1, _WORDS_SHOWN, (12, 3.2)) as panels:
        for axes, clip, path in zip(panels, clips, model.align(clips), strict=False):
            samples = frontend.prepared(clip.example.render(frontend.rate).mean(axis=0))
            emphasised = samples[1:] - frontend.preemphasis * samples[:-1] + 1e-9
            spectrum, *_, image = axes.specgram(
                emphasised, NFFT=128, Fs=frontend.rate, noverlap=112, cmap="gray_r"
            )
            image.set_clim(10 * np.log10(spectrum.max()) + np.array([-55, 0]))
            for number, frame in enumerate(np.flatnonzero(np.diff(path, prepend=-1)), start=1):
                seconds = ((frame - 0.5) * frontend.hop + frontend.width / 2) / frontend.rate
                axes.axvline(seconds, color="#D55E00", linewidth=1)
                axes.text(seconds, frontend.rate / 2, number, color="#D55E00", va="bottom")
            axes.set(
                xlabel=label(f"Seconds of '{clip.example.text}', with its states"), ylabel="Hz"
            )
