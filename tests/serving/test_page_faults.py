"""What a hurried user does, and what goes wrong around them, in Chromium."""

import os
import re
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import soundfile
from browser import assert_fits, page_hearing, say
from making import RATE, manifest
from playwright.sync_api import expect
from server import serving

import sorilab
from sorilab.corpora import read_manifest

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with page_hearing() as page:
        yield page


@pytest.fixture
def visit(browser, tmp_path):
    """Serves `tmp_path`, as it is when this is called."""
    with ExitStack() as stack:

        def visited(view, **environment):
            address, visited.server = stack.enter_context(serving(tmp_path, **environment))
            browser.goto(f"{address}#{view}")
            return browser

        yield visited
        browser.unroute_all(behavior="ignoreErrors")
        browser.goto("about:blank")


@pytest.fixture
def word(voices):
    return lambda digit, speaker="s01", take=1: trimmed(voices / speaker / f"{digit}_{take}.wav")


def trimmed(path):
    samples = soundfile.read(path)[0]
    loud = np.flatnonzero(abs(samples) > abs(samples).max() / 30)
    return samples[loud[0] : loud[-1]]


def rows(folder):
    return read_manifest(str(folder / "manifest.csv")).utterances


def press(page, name, within="body"):
    page.locator(within).get_by_role("button", name=name, exact=True).first.click()


def start_sitting(page, words):
    page.fill("#words", words)
    page.fill("#speaker", "ann")
    press(page, "Start")
    page.wait_for_selector("#booth")
    while page.inner_text("#prompt") != words:
        left = page.inner_text("#instruction")
        press(page, "Skip")
        expect(page.locator("#instruction")).not_to_have_text(left)
    time.sleep(0.5)


def test_a_pause_within_a_phrase_and_an_early_finish_lose_nothing(visit, word, tmp_path):
    start_sitting(page := visit("record"), "three seven")
    say(page, phrase := np.concatenate([word(3), np.zeros(round(0.9 * RATE)), word(7)]), RATE)
    press(page, "Finish")
    page.get_by_text("Saved 1 take of ann").wait_for()
    (take,) = rows(tmp_path)
    assert take.text == "three seven" and take.read().seconds > len(phrase) / RATE - 0.1


def test_a_microphone_that_is_unplugged_or_missing(visit, word, tmp_path):
    start_sitting(page := visit("record"), "three")
    say(page, word(3), RATE)
    page.evaluate("microphones[0].dispatchEvent(new Event('ended'))")
    expect(page.get_by_role("alert")).to_contain_text("The microphone has stopped")
    page.get_by_text("Saved 1 take of ann").wait_for()
    assert page.evaluate("microphones[0].readyState") == "ended" and len(rows(tmp_path)) == 1
    refusal = "new DOMException('Requested device not found', 'NotFoundError')"
    page.evaluate(f"void (navigator.mediaDevices.getUserMedia = () => Promise.reject({refusal}))")
    press(page, "Redo")
    expect(page.get_by_role("alert")).to_contain_text("No microphone was found")
    assert len(rows(tmp_path)) == 1
    page.fill("#speaker", "  ")
    press(page, "Start")
    expect(page.get_by_role("alert")).to_contain_text("Type the speaker's name")


@pytest.fixture
def audited(tmp_path, voices):
    """Four clips by Jack, and a made-up finding on each."""
    names = [shutil.copy(voices / f"s01/{x}_1.wav", tmp_path)[-7:] for x in range(4)]
    listed, header = (
        [(x, "Jack", f"word{x[0]}", "given") for x in names],
        "path,speaker,text,labelled",
    )
    manifest(tmp_path / "manifest.csv", listed, header)
    (snapshots := tmp_path / "snapshots").mkdir()
    manifest(snapshots / "audit-1.csv", [(f"../{x}", *rest) for x, *rest in listed], header)
    findings = [(name, "clipped", "", 1) for name in names]
    manifest(snapshots / "audit-1.findings.csv", findings, "path,finding,suggestion,score")


def test_review_acts_once_and_on_the_clip_that_is_shown(visit, audited, tmp_path):
    page, held = visit("review"), []
    page.get_by_role("button", name="Set aside").dblclick(delay=100)
    page.get_by_role("heading", name="“word1”").wait_for()
    page.route("**/decision?*", lambda route: held.append(route))
    page.keyboard.type("kssr")
    page.keyboard.type("sev")
    page.wait_for_timeout(200)
    (route,) = held
    route.continue_()
    expect(page.locator("#reviewing")).to_have_attribute("aria-busy", "false")
    page.unroute("**/decision?*")
    page.keyboard.type("en skus\n")
    page.get_by_role("heading", name="“word2”").wait_for()
    assert [x.text for x in rows(tmp_path)] == ["seven skus", "word2", "word3"]


def test_a_near_twin_is_asked_about_and_a_merge_is_undone(visit, audited, tmp_path):
    page = visit("corpus")

    def relabel(speaker, choice):
        press(page, "Relabel", "#clips")
        page.get_by_role("dialog").get_by_label("Speaker").fill(speaker)
        page.keyboard.press("Enter")
        page.get_by_role("dialog", name="is much like “Jack”").wait_for()
        press(page, choice, "dialog")

    for twin in ("Jakc", "Jac", "jäck!"):
        relabel(twin, "Use “Jack”")
    relabel("jack", "Keep “jack” apart")
    page.get_by_role("list", name="Speakers").get_by_role("button", name="jack 1").click()
    assert page.locator("#speaker-names option").all_inner_texts() == ["Jack", "jack"]
    press(page, "Rename or merge")
    page.keyboard.type("Jack\n")
    press(page, "Merge", "dialog")
    page.get_by_text("Done: renaming “jack” to “Jack”").wait_for()
    assert {x.speaker for x in rows(tmp_path)} == {"Jack"}
    press(page, "Undo renaming “jack” to “Jack”")
    page.get_by_text("Undone").wait_for()
    assert [x.speaker for x in rows(tmp_path)] == ["jack", "Jack", "Jack", "Jack"]


def test_try_keeps_its_last_word_its_finds_and_its_model(visit, recogniser, word, tmp_path):
    shutil.copytree(recogniser, tmp_path / "older", copy_function=shutil.copy2)
    shutil.copytree(recogniser, tmp_path / "newer", copy_function=shutil.copy)
    page = visit("try")
    page.get_by_text("Press Listen").wait_for()
    page.select_option("#model", index=1)
    page.get_by_role("button", name="Listen").dblclick()
    page.get_by_text("Listening…").wait_for()
    time.sleep(1)
    say(page, word(8), RATE)
    press(page, "Stop", "#trying")
    expect(page.locator("#finds label")).to_have_text("8")
    assert page.evaluate("microphones.length") == 1
    page.locator("#finds").get_by_role("button", name="3").dblclick(delay=150)
    page.get_by_text("learns it as “3”").wait_for()
    assert [(x.text, x.attributes["always_train"]) for x in rows(tmp_path)] == [("3", "correction")]
    page.get_by_role("link", name="Train", exact=True).click()
    page.reload()
    page.get_by_role("link", name="Try").click()
    expect(page.locator("#finds label")).to_have_text("8")
    assert page.inner_text("#model :checked").startswith("older")
    press(page, "Undo", "#finds")
    page.get_by_text("It was").wait_for()
    assert (tmp_path / "manifest.csv").read_text().count("\n") == 1


def test_the_slider_sorts_what_was_heard(visit, recogniser, voices, tmp_path):
    run = sorilab.load(shutil.copytree(recogniser, tmp_path / "run"))
    answers = ((path, run.answer(path)) for path in sorted(voices.glob("*/*.wav")))
    path, answer = next(x for x in answers if x[1].best and 0.05 < x[1].probability < 0.98)
    page = visit("try")
    page.get_by_text("Press Listen").wait_for()
    page.set_input_files("#try-file", path)
    expect(page.locator("#finds label")).to_have_text(answer.best)
    for key, shown in (("End", "None of these"), ("Home", answer.best)):
        page.get_by_role("slider", name="Threshold").press(key)
        expect(page.locator("#heard")).to_have_text(shown)


def test_a_speaker_is_enrolled_verified_and_removed_with_no_training(
    visit, shared, tmp_path, as_file
):
    def said(digits, speaker, take):
        paths = (shared / f"corpora/fsdd/recordings/{x}_{speaker}_{take}.wav" for x in digits)
        return np.concatenate([soundfile.read(path)[0] for path in paths])

    def give(*what):
        count = page.locator("#finds li").count()
        name, content = as_file(said(*what), 8000)["audio"]
        page.set_input_files(
            "#try-file", {"name": name, "mimeType": "audio/wav", "buffer": content}
        )
        page.locator("#finds li").nth(count).wait_for()

    press(page := visit("try"), "Make a verifier")
    page.get_by_text("Nobody yet").wait_for(timeout=180_000)
    press(page, "Listen")
    page.get_by_text("Recording, until you press Stop").wait_for()
    say(page, np.pad(said("01", "jackson", 0), (4000, 0)), 8000)
    press(page, "Stop", "#trying")
    expect(page.locator("#finds input")).to_be_checked()
    # Files from here on, so that no verdict rests on the timing of the browser's audio.
    press(page, "Clear the list")
    give("0123456789", "jackson", 0)
    page.fill("#name", "Jack")
    page.keyboard.press("Enter")
    page.get_by_text("Enrolled Jack").wait_for()
    assert [(x.speaker, x.text) for x in rows(tmp_path)] == [("Jack", "")]
    for digits, speaker, outcome in (
        ("0123456789", "jackson", "Accepted as Jack"),
        ("012345", "george", re.compile("Not accepted|Say a little more")),
    ):
        give(digits, speaker, 1)
        press(page, "Verify")
        expect(page.locator("#outcome")).to_contain_text(outcome)
    page.route(
        "**/verify?*",
        lambda route: route.fulfill(json={"undecided": True, "more_seconds": 1.4, "command": ""}),
    )
    press(page, "Verify")
    page.get_by_text("Say a little more, about 2 s").wait_for()
    assert page.locator("#finds input").first.is_checked()
    assert_fits(page, "verifying")

    enrolment = next((tmp_path / "runs/ready-verifier-1/enrolments").glob("*.json"))
    before = enrolment.read_bytes()
    page.press("#name", "Enter")
    page.get_by_role("dialog", name="knows “Jack” already").wait_for()
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert enrolment.read_bytes() == before
    press(page, "Remove Jack")
    press(page, "Remove", "dialog")
    page.get_by_text("Removed Jack").wait_for()
    assert not enrolment.exists() and "Jack" not in (tmp_path / "manifest.csv").read_text()


def test_typed_words_are_tried_at_once(visit, shared):
    (page := visit("try")).fill("#typed-words", "seven, nine, lights on")
    page.keyboard.press("Enter")
    page.get_by_text("Press Listen").wait_for(timeout=180_000)
    page.set_input_files("#try-file", shared / "corpora/fsdd/recordings/7_jackson_0.wav")
    expect(page.locator("#finds label")).to_have_text("seven")
    assert page.inner_text("#model").startswith("Typed words 1") and page.is_visible("#enrol")


def working_folders():
    """Of every process, where the system shows them."""
    return [os.path.realpath(link) for link in Path("/proc").glob("[0-9]*/cwd")]


def test_a_training_ends_with_its_server_and_can_go_on(visit, voices, tmp_path):
    for speaker in ("s00", "s01", "s02"):
        shutil.copytree(voices / speaker, tmp_path / speaker)
    (page := visit("train")).fill("#minutes", "5")
    page.keyboard.press("Enter")
    page.get_by_text("Auditing").wait_for()
    visit.server.kill()
    page.get_by_text("Training was stopped with the server").wait_for()
    assert str(tmp_path) not in working_folders()
    page = visit("train")
    page.get_by_role("heading", name="Words 1 was stopped").wait_for()
    page.fill("#minutes", "0.1")
    press(page, "Go on")
    page.get_by_role("heading", name="Words 1: hmm").wait_for(timeout=180_000)
    page.get_by_role("button", name="models left out").wait_for()
