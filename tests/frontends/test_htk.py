import struct

import numpy as np
import pytest
import soundfile
import torch
from making import RATE, hiss, vowel

from sorilab.corpora import Utterance
from sorilab.corpora.inspection import inspect_utterances
from sorilab.data import Example
from sorilab.data.clips import make_clips
from sorilab.frontends import Htk, Lpc, Lpcc, Parcor
from sorilab.frontends.htk_files import parse_hcopy_config
from sorilab.runtime.errors import UserError

BASE = "TARGETRATE = 100000\nWINDOWSIZE = 250000\n"
SPEECH = (np.round((vowel() + hiss(0.3, 0.01)) * 32768) / 32768).astype(np.float32)


def read_htk(path):
    content = path.read_bytes()
    header = struct.unpack(">iihh", content[:12])
    return header, np.frombuffer(content, ">f4", offset=12).reshape(header[0], -1)


@pytest.fixture
def hcopy(tmp_path, sorilab):
    def run(settings, ending="npy", audio=tmp_path / "in.wav"):
        soundfile.write(tmp_path / "in.wav", SPEECH, RATE)
        (config := tmp_path / "hcopy.conf").write_text(BASE + settings.replace(";", "\n"))
        out = tmp_path / f"out.{ending}"
        assert (
            sorilab("features", audio, out, "frontend=htk", f"frontend.config={config}").code == 0
        )
        return np.load(out) if ending == "npy" else out.read_bytes()

    return run


@pytest.mark.parametrize(
    ("config", "reference"),
    [
        ("hcopy1", "fea_htk.1"),
        ("hcopy4", "fea_htk.4"),
        ("fbank1", "fbank_htk.1"),
        ("plp1", "plp_htk.1"),
    ],
)
def test_output_matches_htk(shared, sorilab, tmp_path, config, reference):
    folder, out = shared / "reference/htk", tmp_path / "out.htk"
    sorilab(
        "features",
        folder / "test.wav",
        out,
        "frontend=htk",
        f"frontend.config={folder / config}.conf",
    )
    (header, ours), (true_header, true) = read_htk(out), read_htk(folder / f"test.wav.{reference}")
    assert header == true_header
    assert np.abs(ours - true).max() < 1e-3


def test_linear_prediction_kinds_have_htk_signs(hcopy):
    for kind, ours, sign in (
        ("LPC", Lpc(), -1),
        ("LPREFC", Parcor(), 1),
        ("LPCEPSTRA", Lpcc(lifter=22), 1),
    ):
        made = hcopy(f"TARGETKIND = {kind}; ZMEANSOURCE = T")
        np.testing.assert_allclose(made, sign * ours(torch.from_numpy(SPEECH)), atol=1e-4)


def test_qualifiers_follow_the_htk_book(hcopy):
    plain = hcopy("TARGETKIND = MFCC_0_E; ENORMALISE = F")
    changed = hcopy("HPARM: TARGETKIND = MFCC_0_E_Z # comment; SILFLOOR = 3")
    np.testing.assert_allclose(
        changed[:, :13], plain[:, :13] - plain[:, :13].mean(axis=0), atol=1e-4
    )
    below_peak = np.minimum(plain[:, 13].max() - plain[:, 13], 0.3 * np.log(10))
    np.testing.assert_allclose(changed[:, 13], 1 - 0.1 * below_peak, atol=1e-5)


def test_a_filter_bank_of_magnitudes_within_limits(hcopy):
    made = hcopy("TARGETKIND = FBANK; NUMCHANS = 6; LOFREQ = 310; HIFREQ = 3400; PREEMCOEF = 0")
    spectrum = np.abs(np.fft.rfft(SPEECH[:400] * 32768 * np.hamming(400), 512))
    mel = 1127 * np.log(1 + np.arange(257) * RATE / 512 / 700)
    centres = np.linspace(*(1127 * np.log(1 + np.array([310, 3400]) / 700)), 8)
    triangles = [np.interp(mel, centres[n : n + 3], [0, 1, 0]) for n in range(6)]
    np.testing.assert_allclose(
        made[0], np.log(np.array(triangles)[:, 11:109] @ spectrum[11:109]), atol=1e-4
    )


def test_headerless_input(hcopy, tmp_path):
    (SPEECH * 32768).astype("<i2").tofile(raw := tmp_path / "speech.dat")
    made = hcopy("TARGETKIND = PLP; SOURCEFORMAT = NOHEAD; SOURCERATE = 625", audio=raw)
    assert np.array_equal(made, hcopy("TARGETKIND = PLP"))


def test_compressed_files_decode_and_carry_their_checksum(hcopy):
    content = hcopy("TARGETKIND = MFCC; SAVECOMPRESSED = T; SAVEWITHCRC = T", "htk")
    assert struct.unpack(">iihh", content[:12]) == (28 + 4, 100000, 24, 6 | 0o2000 | 0o10000)
    scale, offset = np.frombuffer(content, ">f4", 24, 12).reshape(2, 12)
    frames = (np.frombuffer(content[108:-2], ">i2").reshape(-1, 12) + offset) / scale
    np.testing.assert_allclose(frames, hcopy("TARGETKIND = MFCC"), atol=1e-3)
    checksum = 0
    for word in np.frombuffer(content[12:-2], ">u2").tolist():
        checksum = (checksum * 65536 + word) % 36897
    assert struct.unpack(">H", content[-2:]) == (checksum,)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("WARPFREQ = 1.1", "WARPFREQ"),
        ("THIRDWINDOW = 2", "THIRDWINDOW"),
        ("TARGETKIND = MFCC_D_A_T", "_T"),
        ("TARGETKIND = MELSPEC", "TARGETKIND"),
        ("NUMCHANS = many", "NUMCHANS"),
        ("SOURCEFORMAT = NOHEAD", "SOURCERATE"),
    ],
)
def test_what_is_not_honoured_is_refused_by_name(line, named):
    with pytest.raises(UserError, match=named):
        parse_hcopy_config(f"{BASE}TARGETKIND = MFCC\n{line}", "x.conf")


@pytest.mark.parametrize("seed", range(20))
def test_any_layout_of_a_config_reads_alike_and_any_damage_is_a_message(seed):
    random = np.random.default_rng(seed)
    settings = {"TARGETKIND": "PLP_E", "TARGETRATE": 5e4, "NUMCHANS": int(random.integers(8, 40))}
    lines = [
        "".join([random.choice(["", "HPARM: ", " \t"]), random.choice([key, key.lower()])])
        + f"{random.choice(['=', ' = ', '   =  '])}{value}{random.choice(['', '  # note = 3'])}"
        for key, value in settings.items()
    ]
    text = "\n\n".join(random.permutation(lines))
    assert parse_hcopy_config(text, "x").items() >= settings.items()
    with pytest.raises(UserError, match="cannot be followed"):
        parse_hcopy_config(text.replace("=", random.choice(["", "==  =", "= x "]), 1), "x")


def test_sourcerate_overrides_the_header(hcopy, tmp_path):
    soundfile.write(tmp_path / "slow.wav", SPEECH, RATE // 2)
    np.testing.assert_array_equal(
        hcopy("TARGETKIND = MFCC;SOURCERATE = 1250"),
        hcopy("TARGETKIND = MFCC", audio=tmp_path / "slow.wav"),
    )
    (tmp_path / "hcopy.conf").write_text(BASE + "TARGETKIND = MFCC\nSOURCERATE = 1250")
    frontend = Htk(config=str(tmp_path / "hcopy.conf"))
    frontend.adopt_rate(RATE)
    (utterance,), _ = inspect_utterances([Utterance(tmp_path / "in.wav", "s", "a")])
    (clip,) = make_clips([Example.of(utterance)], frontend, "mean")
    np.testing.assert_array_equal(clip.frames, np.load(tmp_path / "out.npy"))


@pytest.mark.parametrize(
    "kind, factor", [("MFCC_0", 10), ("PLP_0", 10), ("LPCEPSTRA", 1), ("FBANK", 1)]
)
def test_cepscale_scales_only_mfcc_and_plp(hcopy, kind, factor):
    plain = hcopy(f"TARGETKIND = {kind}")
    np.testing.assert_allclose(
        hcopy(f"TARGETKIND = {kind};CEPSCALE = 10"), factor * plain, rtol=1e-4
    )


def test_a_model_trained_with_scaled_lpc_cepstra_keeps_them(hcopy):
    plain, frontend = hcopy("TARGETKIND = LPCEPSTRA"), Htk()
    first = parse_hcopy_config(
        BASE + "TARGETKIND = LPCEPSTRA\nCEPSCALE = 10\nSOURCERATE = 1250", "c"
    )
    frontend.restore({"sample_rate": RATE, "selected": None, "settings": first})
    np.testing.assert_allclose(frontend(torch.from_numpy(SPEECH)), 10 * plain, rtol=1e-4)
    assert frontend.assumed_rate(RATE) == RATE


def test_hparm_s_keys_come_first_and_other_modules_do_not_apply():
    text = "HPARM: NUMCEPS = 7\nNUMCEPS = 9\nHREC: NUMCHANS = 40\nHSHELL: TRACE = 1\n"
    text += "HWAVE: SOURCERATE = 625\nHWAVE: CEPLIFTER = 3\nTARGETKIND = MFCC"
    settings = parse_hcopy_config(BASE + text, "c")
    assert [settings[x] for x in ("NUMCEPS", "NUMCHANS", "SOURCERATE", "CEPLIFTER")] == [
        7,
        20,
        625,
        22,
    ]
