"""Record, train, correct a wrong answer, and train again: real speech, in two browsers."""

import itertools
import json
import time

import numpy as np
import pandas as pd
import pytest
import soundfile
from browser import firefox_page, page_hearing, say
from server import serving

import sorilab as package

WORDS = {"one": "1", "five": "5", "nine": "9"}


class Visitor:
    """All through `evaluate`, which both browsers have."""

    def __init__(self, page):
        self.page = page

    def text(self, selector):
        element = f"document.querySelector({json.dumps(selector)})"
        return self.page.evaluate(f"{element}?.checkVisibility() ? {element}.innerText : ''")

    def wait(self, selector, wanted, seconds=60):
        for _ in range(20 * seconds):
            if wanted in (found := self.text(selector)):
                return found
            assert not self.text("#problem-text")
            assert "failed" not in self.text("#job-title"), self.text("#job")
            time.sleep(0.05)
        pytest.fail(f"{selector} says '{found}', and not '{wanted}'. {self.text('#job')}")

    def fill(self, **boxes):
        for name, value in boxes.items():
            self.page.evaluate(f"void (document.getElementById('{name}').value = '{value}')")

    def press(self, within, name):
        self.wait(within, name)
        found = f"[...document.querySelector('{within}').querySelectorAll('a, button')]"
        self.page.evaluate(f"{found}.find((each) => each.innerText === '{name}').click()")


def train(visitor, work, number):
    visitor.press("nav", "Train")
    visitor.fill(minutes=0.1)
    visitor.press("#training", "Find the best model")
    card = visitor.wait("#trainings", f"Words {number}: hmm", 180)
    return card, pd.read_csv(work / f"runs/recognition-{number}/best/split.csv")


def misheard(run, shared):
    """Other speakers' clips that it gets wrong as files, and so most likely in a stream."""
    model, others = package.load(run), ("george", "lucas", "nicolas", "theo", "yweweler")
    for take, speaker, word in itertools.product(range(20), others, WORDS):
        clip = shared / f"corpora/fsdd/recordings/{WORDS[word]}_{speaker}_{take}.wav"
        # A quiet one might not be found at all.
        if soundfile.read(clip)[0].max() > 0.1 and model.recognize(clip) != word:
            yield word, speaker, take


@pytest.mark.slow
@pytest.mark.parametrize("browser", [page_hearing, firefox_page])
def test_a_correction_is_learnt_and_the_test_stays(browser, tmp_path, shared):
    def speak(digit, speaker, take):
        samples, rate = soundfile.read(
            shared / f"corpora/fsdd/recordings/{digit}_{speaker}_{take}.wav"
        )
        # The pause is timed by the browser's audio, which may start late.
        say(page, np.pad(samples, (rate // 2, 0)), rate)

    with serving(work := tmp_path / "work") as (address, _), browser() as page:
        page.goto(address)
        (visitor := Visitor(page)).wait("#holdings", "empty")
        visitor.fill(words=", ".join(WORDS), speaker="Jackson", takes=4)
        visitor.press("#sitting", "Start")
        for left in range(17, 1, -1):
            visitor.wait("#instruction", f"with {left} to go")
            if digit := WORDS.get(visitor.text("#prompt")):
                speak(digit, "jackson", left)
            else:
                visitor.press("#booth", "Skip")
        visitor.wait("#summary", "Saved 13 takes of Jackson")
        card, before = train(visitor, work, 1)
        assert "The test has 3 clips of 1 speaker" in card

        visitor.press("#trainings", "Try it")
        visitor.wait("#heard", "Press Listen")
        visitor.fill(corrector="Guest")
        visitor.press("#trying", "Listen")
        visitor.wait("#heard", "Listening")
        for word, speaker, take in misheard(work / "runs/recognition-1/best", shared):
            speak(WORDS[word], speaker, take)
            if visitor.wait("#finds li", "Play").split()[0] != word:
                break
            visitor.press("#trying", "Clear the list")
        else:
            pytest.fail("A model of one voice understood all the others.")
        visitor.press("#trying", "Stop")
        visitor.press("#finds li", word)
        visitor.wait("#finds li", f"The next training learns it as “{word}”")

        card, after = train(visitor, work, 2)
        assert after[after["speaker"] == "Guest"]["split"].tolist() == ["train"]
        assert {*after.query("split == 'test'").utterance} == {
            *before.query("split == 'test'").utterance
        }
        assert "On the 3 test clips that it shares" in card and "gets 1 of 1 right" in card
        visitor.press("#trainings", "Try it")
        visitor.wait("#finds li label", word)
