import numpy as np

from sorilab.corpora import read_synthetic
from sorilab.corpora.corpus import Prompt
from sorilab.corpora.espeak import Voice
from sorilab.runtime.audio.examples import AudioFacts


def digests(**settings):
    return [
        each.audio.digest for each in read_synthetic(speakers=4, takes=2, **settings).utterances
    ]


def test_the_seed_fixes_the_samples_and_damage_is_mended(tmp_path, monkeypatch):
    first = digests()
    assert len(set(first)) == len(first)
    monkeypatch.setenv("SORILAB_CACHE", str(tmp_path))
    assert digests() == first
    (stored,) = tmp_path.glob("synthetic/*.wav")
    stored.write_bytes(stored.read_bytes()[:-500] + bytes(500))
    assert digests() == first
    assert set(digests(seed=1)).isdisjoint(first)


def test_the_facts_of_a_take_are_those_of_its_stored_samples():
    for each in read_synthetic(speakers=4, takes=2).utterances:
        assert each.audio == AudioFacts.of(each.read())


def test_the_78_voices_differ():
    voices = [Voice.of(f"s{number:02}", 0) for number in range(78)]
    assert (
        len({(each.variant, round(each.tract_scale, 3), round(each.pitch)) for each in voices})
        == 78
    )


def test_phone_times_mark_the_sound_and_tempo_shortens_it():
    speak = read_synthetic(speakers=4, takes=2).speak
    normal, fast = (
        speak([Prompt("s01", "3 4 7 0", take, tempo) for take in range(5)]) for tempo in (1, 2)
    )
    for each in normal:
        assert [phone.label for phone in each.phones] == "s a m s a ch i l k o ng".split()
        samples = each.read().samples[0]
        vowel = samples[round(each.phones[1].start * 16000) : round(each.phones[1].end * 16000)]
        assert vowel.std() > 4 * samples[: round(each.phones[0].start * 16000)].std()
    lengths = [
        np.mean([x.phones[-1].end - x.phones[0].start for x in own]) for own in (normal, fast)
    ]
    assert 1.6 < lengths[0] / lengths[1] < 2.5
