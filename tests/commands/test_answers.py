"""Many files, paths from standard input, and JSON."""

import json
import subprocess
import sys

import pytest

import sorilab as package


def test_verify_and_identify_name_the_file_only_if_there_are_several(sorilab, verifier, voices):
    name, files = package.load(verifier).speakers()[0], [voices / f"s0{n}/1_1.wav" for n in (0, 7)]
    for command in (["verify", verifier, name], ["identify", verifier]):
        alone = [sorilab(*command, each) for each in files]
        together = sorilab(*command, *files)
        assert together.out == "".join(f"{x}\t{y.out}" for x, y in zip(files, alone, strict=True))
        assert together.code == max(each.code for each in alone)


def test_json_has_a_line_for_every_file(sorilab, verifier, recogniser, voices):
    name, audio = package.load(verifier).speakers()[0], voices / "s00/3_1.wav"
    outcome = sorilab("verify", verifier, name, "없음.wav", audio, "--json", "--threshold", "inf")
    missing, found = map(json.loads, outcome.out.splitlines())
    assert outcome.refused("없음.wav") and missing.keys() == {"path", "error"}
    score = package.load(verifier).verify(name, audio, threshold=0).score
    assert (found["accepted"], found["score"], found["threshold"]) == (False, score, None)
    answer = json.loads(sorilab("recognize", recogniser, audio, "--json").out)
    assert answer == {"path": str(audio), "words": "3"}
    assert "confidence" in json.loads(
        sorilab("identify", verifier, audio, "--json", "--reject").out
    )
    assert sorilab("verify", verifier, "nobody", audio, audio).err.count("not enrolled") == 1


@pytest.mark.slow
def test_each_path_from_standard_input_is_answered_before_the_next_is_sent(recogniser, voices):
    command = [sys.executable, "-c", "import sorilab.cli; sorilab.cli.run()", "recognize"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*command, recogniser, "-"], text=True, bufsize=1, **pipes) as process:
        for path, words in (("s00/3_1.wav", "3"), ("missing.wav", ""), ("s01/7_1.wav", "7")):
            process.stdin.write(f"{voices / path}\r\n")
            assert process.stdout.readline() == f"{voices / path}\t{words}\n"
        assert "missing.wav" in process.communicate(timeout=60)[1] and process.returncode == 2
