"""From an empty folder to a downloaded model, in Chromium, by keyboard alone."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from browser import assert_fits, page_hearing
from making import RATE, hiss
from server import serving

import sorilab as package
from sorilab.corpora import read_manifest


def press(page, name, role="button"):
    """Reach it by Tab."""
    target = page.get_by_role(role, name=name).first
    target.wait_for()
    for _ in range(150):
        if target.evaluate("each => each === document.activeElement"):
            return page.keyboard.press("Space" if role == "checkbox" else "Enter")
        page.keyboard.press("Tab")
    pytest.fail(f"Tab does not reach {name}")


@pytest.mark.slow
def test_from_an_empty_folder_to_the_download(tmp_path, voices):
    # The microphone says "3" in several voices, so the other words come as dropped files.
    said = [soundfile.read(x)[0] for x in sorted(voices.glob("s0[01]/3_*.wav"))]
    stream = np.concatenate([np.pad(each, round(0.85 * RATE)) for each in said])
    soundfile.write(wav := tmp_path / "said.wav", stream + hiss(len(stream) / RATE, 3e-4), RATE)
    with serving(work := tmp_path / "work") as (address, _), page_hearing(wav) as page:
        page.goto(address)
        for view, text in (
            ("Corpus", "The corpus is empty"),
            ("Review", "changes nothing"),
            ("Train", "no runs yet"),
            ("Try", "no model yet"),
        ):
            press(page, view, "link")
            page.get_by_text(text).wait_for()
            assert_fits(page, f"empty-{view}")
        press(page, "Train", "link")
        press(page, "Find the best model")
        page.get_by_role("alert").get_by_text("no recordings yet").wait_for()
        assert_fits(page, "failing")
        press(page, "Dismiss")

        press(page, "Record", "link")
        assert_fits(page, "empty-Record")
        for label, text in (("Words or", "<b>3"), ("Speaker", "ann"), ("Takes of each", "2")):
            page.get_by_label(label).first.fill(text)
        page.keyboard.press("Enter")
        page.get_by_text("Saved “").wait_for()
        assert_fits(page, "recording")
        # The microphone never keeps quiet.
        page.locator("#verdict").get_by_text("Somebody seems to speak").wait_for()
        press(page, "Finish")
        page.locator("#summary").get_by_text("“room noise” was not saved").wait_for()
        page.get_by_text("4 clips, 1 speaker, 1 sitting").wait_for()
        assert_fits(page, "summed-up")
        texts = sorted(x.text for x in read_manifest(str(work / "manifest.csv")).utterances)
        assert texts == ["<b>3", "<b>3", "unknown", "unknown"]
        # What it heard as other speech was "3" too.
        press(page, "Corpus", "link")
        press(page, "unknown")
        press(page, "Set all aside")
        assert_fits(page, "asking")
        page.get_by_role("dialog").get_by_text("Set aside", exact=True).press("Enter")
        page.get_by_text("Done: setting aside 2 clips").wait_for()
        press(page, "Record", "link")
        for word, pattern in (
            ("<b>3", "s0[2-5]/3_*"),
            ("7", "s0[0-5]/7_*"),
            ("0", "s0[0-5]/0_*"),
            ("7", "s01/3_1*"),
        ):
            page.get_by_label("They all say").fill(word)
            page.set_input_files(
                "#files", [*(files := sorted(voices.glob(pattern))), Path(__file__)]
            )
            page.locator("#dropped li").nth(len(files)).get_by_text("not readable").wait_for()
        assert_fits(page, "dropped")
        press(page, "Corpus", "link")
        press(page, "Next")
        page.get_by_text("16 to 30 of 67").wait_for()
        assert_fits(page, "corpus")

        press(page, "Review", "link")
        press(page, "Audit the corpus")
        page.get_by_role("heading", name="“7”: wrong text, perhaps <b>3").wait_for(timeout=180_000)
        page.wait_for_function("() => spectrogram.naturalWidth > 0 && player.duration > 0")
        assert_fits(page, "review")
        page.keyboard.press("s")
        page.get_by_text(re.compile("1 of .* decided")).wait_for()
        page.keyboard.press("u")
        page.get_by_text(re.compile("0 of .* decided")).wait_for()
        page.keyboard.press("r")
        page.get_by_role("button", name="Save").wait_for()
        page.keyboard.press("Enter")
        page.locator("#queue").get_by_text("relabelled").first.wait_for()

        press(page, "Train", "link")
        page.get_by_label("Minutes").fill("0.3")
        page.keyboard.press("Enter")
        page.get_by_text("Trying hmm").wait_for(timeout=180_000)
        assert_fits(page, "training")
        page.get_by_role("heading", name="Words 1: ").wait_for(timeout=300_000)
        page.reload()
        with page.context.expect_page() as opened:
            press(page, "Open the report", "link")
        opened.value.get_by_text("The choice, on folds").wait_for()
        assert opened.value.evaluate("getComputedStyle(document.body).maxWidth") != "none"
        opened.value.close()
        press(page, "Size")
        press(page, "hmm of Words 1, on folds", "checkbox")
        press(page, "Compare the chosen")
        page.wait_for_function("() => document.querySelector('figure img')?.naturalWidth > 0")
        assert_fits(page, "compared")
        page.locator("#runs tbody").get_by_role("button", name="Errors").first.press("Enter")
        press(page, "of 7 heard as 7")
        page.wait_for_function("() => document.querySelector('#result audio')?.duration > 0")
        assert_fits(page, "confusions")

        press(page, "Try", "link")
        page.get_by_text("Press Listen").wait_for()
        press(page, "Listen")
        page.locator("#heard").get_by_text("<b>3").wait_for()
        page.locator("#finds li").nth(2).wait_for()
        assert_fits(page, "trying")
        press(page, "Stop")
        page.get_by_role("button", name="Listen").wait_for()
        assert "% likely" in page.inner_text("#finds") and not page.is_visible("#enrolling")
        page.get_by_role("slider", name="Threshold").press("End")
        page.locator("#threshold-value").get_by_text("99 % likely").wait_for()
        press(page, "<b>3")
        page.get_by_text("learns it as “<b>3”").wait_for()
        with page.expect_download(timeout=180_000) as download:
            press(page, "Download")
        download.value.save_as(tmp_path / "words.onnx")
        assert page.locator("b").count() == 0
    assert package.load(tmp_path / "words.onnx").recognize(voices / "s01/7_2.wav") == "7"
    assert len(read_manifest(str(work / "manifest.csv")).utterances) == 2 + 16 + 24 + 24 + 1 + 1
