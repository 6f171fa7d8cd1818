"""A word with more speakers must not draw the other words' clips to itself."""

import pytest
from making import clip, metric, train

from sorilab.data.clips import grouped
from sorilab.models.hcnn.model import evened


def error(folder, shared, name, asked):
    corpus = f"data=as_is corpus=manifest corpus.root={shared}/cases/raw/{name}.csv"
    return metric(train(folder / name, f"{asked} {corpus}"), "wer")


def test_more_speakers_of_one_word_cost_the_hmm_nothing(shared, tmp_path):
    even, uneven = (error(tmp_path, shared, x, "model=hmm") for x in ("even", "uneven"))
    plain = "model=hmm model.balance_words=false model.variance_sharing=0"
    assert uneven <= even <= 15 < error(tmp_path / "plain", shared, "uneven", plain)


@pytest.mark.parametrize(
    ("counts", "kept"),
    [((4, 4, 5), (4, 4, 5)), ((4, 4, 12), (4, 4, 4)), ((1, 12, 12), (1, 6, 6))],
)
def test_the_hcnn_learns_from_like_amounts_unless_one_word_would_starve_the_rest(counts, kept):
    clips = [
        clip([[0]], word, f"s{number}", f"{word}{number}")
        for word, count in zip("abc", counts, strict=True)
        for number in range(count)
    ]
    words = grouped(evened(clips), lambda each: each.text)
    assert tuple(map(len, words.values())) == kept
    assert all(own[0].example.speaker == "s0" for own in words.values())
