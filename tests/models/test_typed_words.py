"""Words from text alone: `create --words` and `model=typed_words`, on whisper-tiny."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import torch
from making import RATE, WHISPER_TINY, manifest, metric, train

import sorilab as package
from sorilab.corpora.synthetic import spoken
from sorilab.downloads.hub import checkpoint_folder
from sorilab.frontends.encoders.whisper_decoder import TextTree, WhisperForDecoder
from sorilab.models.typed_words import LANGUAGES, VOICES

WORDS = ["lights on", "warmer", "seven"]


@pytest.fixture(scope="module")
def said():
    """Synthetic, and by a man."""
    texts = [*WORDS, "open the window", "banana"]
    return dict(zip(texts, spoken(texts, "en-us")[::2], strict=True))


@pytest.fixture(scope="module")
def created(tmp_path_factory):
    return package.create(tmp_path_factory.mktemp("typed") / "run", words=WORDS).path


@pytest.fixture
def run(created, tmp_path):
    return package.load(shutil.copytree(created, tmp_path / "run"))


def test_one_pass_gives_what_transformers_gives_text_by_text():
    import transformers

    whole = transformers.WhisperForConditionalGeneration.from_pretrained(
        checkpoint_folder(WHISPER_TINY)
    ).eval()
    heard = torch.randn(30, 384, generator=torch.Generator().manual_seed(0))
    prompt, texts = [50258, 50259, 50359, 50363], [[1079], [1079, 322], [883, 322, 13]]
    endings, expected = [13, 50257], []
    with torch.no_grad():
        for text in texts:
            tokens = torch.tensor([prompt + text])
            logits = whole(encoder_outputs=(heard[None],), decoder_input_ids=tokens).logits[0]
            chances = logits[len(prompt) - 1 :, :50258].log_softmax(1)
            expected.append(
                chances[range(len(text)), text].sum() + chances[-1, endings].logsumexp(0)
            )
        decoder = WhisperForDecoder(checkpoint=WHISPER_TINY).decoder
        found = TextTree(prompt, texts, endings).log_probabilities(decoder, heard[None])[0]
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_whisper_has_every_listed_language_and_espeak_speaks_it():
    from transformers.models.whisper.tokenization_whisper import LANGUAGES as WHISPERS

    assert {*LANGUAGES} <= {*WHISPERS}
    # eSpeak NG changes the working folder.
    code = (
        "import sys; from sorilab.corpora.espeak import Espeak; engine = Espeak()\n"
        "print(*(x for x in sys.argv[1:] if engine._library.espeak_SetVoiceByName(x.encode())))"
    )
    voices = [VOICES.get(x, x) for x in LANGUAGES]
    assert subprocess.check_output([sys.executable, "-c", code, *voices, "yo"]).split() == [b"yo"]


def test_it_names_its_words_and_rejects_others(run, said):
    for text, clip in said.items():
        answer = run.answer(clip)
        assert answer.accepted == (text in WORDS) == (answer.probability > 0.5)
        assert answer.best == text or text not in WORDS
    stream = np.concatenate([np.pad(x.read().samples[0], RATE // 2) for x in said.values()])
    assert [x.word for x in run.listen(stream, RATE)] == WORDS


def test_words_are_added_and_removed_by_text(run, said, sorilab):
    outcome = sorilab("words", run.path, "--add", "banana", "--remove", "warmer")
    assert outcome.out.splitlines() == ["banana", "lights on", "seven"]
    run = package.load(run.path)
    assert run.recognize(said["banana"], reject=True) == "banana"
    assert not run.answer(said["warmer"])
    run.add("warmer")
    assert run.recognize(said["warmer"], reject=True) == "warmer"
    assert sorilab("words", run.path, "--add", "Seven").refused("already")


def test_recordings_teach_a_word_that_sounds_unlike_its_text(run, said, voices):
    clip = voices / "s05/8_2.wav"
    assert not run.answer(clip)
    run.enroll("warmer", sorted(voices.glob("s0[0-4]/8_1.wav")))
    assert run.recognize(clip, reject=True) == "warmer"
    assert run.recognize(said["seven"], reject=True) == "seven"
    with pytest.raises(package.UserError, match="enrolled already"):
        run.enroll("warmer", clip)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--words", " , "], "Give some words"),
        (["--words", "on,On"], "given twice"),
        (["--words", "on,?!"], "cannot be said"),
        (["--words", "하나,둘"], "which language"),
        (["--words", "on", "--language", "english"], "not the code"),
        (["--words", "on", "--language", "xx"], "Whisper has no"),
        (["--words", "on", "--language", "yo"], "eSpeak NG cannot speak"),
        (["--words", "on", "--speakers"], "either"),
    ],
)
def test_what_cannot_be_made_is_refused_and_leaves_nothing(flags, cause, sorilab, tmp_path):
    assert sorilab("create", tmp_path / "run", *flags).refused(cause)
    assert not (tmp_path / "run").exists()


def test_only_a_created_run_takes_text(recogniser, sorilab):
    assert sorilab("words", recogniser, "--add", "ten").refused("create --words")


def test_it_is_a_model_whose_classes_may_be_spelt(said, tmp_path):
    rows = []
    for label, text, split in (("7", "seven", "train"), ("w", "warmer", "train")):
        for number, each in enumerate(spoken([text], "en")):
            soundfile.write(path := tmp_path / f"{label}{number}.wav", each.read().samples[0], RATE)
            rows.append((path, each.speaker, label, "test" if number else split))
    listed = manifest(tmp_path / "a.csv", rows)
    asked = f"data=as_is data.validate=false corpus=manifest corpus.root={listed}"
    run = train(tmp_path / "run", f"model=typed_words model.spellings={{7:seven,w:warmer}} {asked}")
    assert metric(run, "accuracy") == 100
    assert package.load(run).recognize(said["seven"]) == "7"


@pytest.mark.slow
def test_its_file_answers_alike_without_torch(run, said, tmp_path):
    package.export(run.path, file := tmp_path / "a.onnx")
    soundfile.write(path := tmp_path / "a.wav", said["warmer"].read().samples[0], RATE)
    code = (
        "import sys, sorilab; answer = sorilab.load(sys.argv[1]).answer(sys.argv[2])\n"
        "print(answer.best, answer.confidence, 'torch' in sys.modules)"
    )
    best, confidence, has_torch = subprocess.check_output(
        [sys.executable, "-c", code, file, path], text=True
    ).split()
    assert (best, has_torch) == ("warmer", "False")
    assert float(confidence) == pytest.approx(run.answer(path).confidence, abs=0.01)
