"""The one door for users' text files: their encoding, and their size."""

import codecs
import gzip
import re
import zlib
from collections import Counter
from pathlib import Path

from sorilab.errors import UserError
from sorilab.terminal import log

MOST_BYTES = 200_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


# The commonest syllables of Korean, with those of numbers, commands and names. Chinese in GBK also
# decodes as Hangul, but into syllables drawn at random.
_COMMON_SYLLABLES = frozenset(
    "가각간갈감갑값강같개객거건걸검것게겠겨격견결경계고곡곤골곱곳공과관광괜교구국군굴궁권귀규균그극근글금급기긴길김까깐깨"
    "께꺼꼭꽃꾸꿔끄끊끝끼나난날남났내냉냐너널넘넣네넷녀녁년념녕노녹논놀농높놓누눈뉴느는늘능늦니님다닥단닫달담답당대더던"
    "덟데도독돈돌동돼되된될됩두둘뒤드든듣들듯등디따딸때떠떤떻또뜻라락란람랑래랙랜량러런럼럽렇레려력련렬렸령례로록론롭료"
    "루룸류륙륨률르른를름리린릴림립마막만많말맑맛망맞맡매머먹먼멀멈메며면명몇모목몰몸못무문물뭐므미민밀밑바박밖반받발밝"
    "밤밥방배백버번벌범법베벽변별병보복본볼봄봉봐부북분불뷰브블비빈빛빠빨뿐사삭산살삼상새색생샤서석선설섭섯성세센셋션소"
    "속손솔송쇼수숙순술숨숫쉬스슨슬습승시식신실싫심십싶싸써쓰씨씩아악안앉않알암압았앙앞애액야약양얘어억언얼엄업없었에엔"
    "엘여역연열염엽였영옆예오옥온올옮와완왔왜외왼요욕용우욱운울움웃웅워원월웠위유육윤율으은을음읍응의이익인일읽임입있잊"
    "자작잔잘잠잡장재쟁저적전절점접정제져졌조족존졸좀좁종좋좌죄죠주죽준줄중줘즈즉즐증지직진질짐집징짜째쪽찍차착찬찮찰참"
    "창찾채책처척천철첫청체쳐초촉촌총최추축춘출춤충춰취측층치칙친칠침카칸캐커컨컴케켜코콜쿠크큰클키킬타탁탄탈탐태택터테"
    "텔토톤통퇴투트특튼틀티팀팅파판팔패퍼페편평폐포폭폰표푸풀품풍퓨프플피필핑하학한할함합항해핸했행향허헌험혀혁현협형혜"
    "호혹혼홀홈홉홍화확환활황회획효후훈휴흐흑흔흥희히힘"
)
_KOREAN_SHARE = 0.8


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a file, gzipped or not, with every kind of line end as a newline."""
    return decoded(read_bytes(path), path, encoding)


def read_bytes(path: Path) -> bytes:
    """Unpacked if it is gzipped, and never more than the limit."""
    if not path.is_file():
        raise UserError(f"{path}: {'a folder, not a file' if path.is_dir() else 'no such file'}")
    too_large = UserError(f"{path}: past the limit of {MOST_BYTES // 10**6} MB for a text file")
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.open(path) as file:
            # Counted first, so that a small file cannot fill the memory.
            if file.seek(MOST_BYTES + 1) > MOST_BYTES:
                raise too_large
        return gzip.decompress(content)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise UserError(f"{path}: truncated or damaged ({error}); copy it again") from None


def decoded(content: bytes, path: Path, encoding: str | None = None) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UserError(f"{path}: a workbook or archive, not text; save it as CSV (UTF-8)")
    encoding = encoding or _detect_encoding(content, path)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise UserError(f"{path}: not {encoding} text ({error}); save it as UTF-8") from None
    # Old editors end a file with Ctrl-Z.
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    if "\x00" in text:
        raise UserError(f"{path}: not a text file")
    return re.sub("\r+\n|\r", "\n", text)


def _detect_encoding(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > min(len(content), 400) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _attempt(content, "utf-8") is not None:
        return "utf-8"
    for encoding, fits in (("cp949", _looks_korean), ("cp1252", _looks_western)):
        text = _attempt(content, encoding)
        if text is not None and fits(text):
            log.warning("%s is not UTF-8; read as %s. corpus.encoding overrides.", path, encoding)
            return encoding
    raise UserError(
        f"{path}: cannot tell its text encoding; save it as UTF-8, or name the encoding, "
        "as corpus.encoding=gbk (Chinese), cp949 (Korean) or shift_jis (Japanese)"
    )


def _attempt(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _looks_korean(text: str) -> bool:
    # Other code pages often decode as CP949 too, but into rare syllables and Chinese characters.
    foreign = {letter for letter in text if not letter.isascii()}
    hangul = [x for x in foreign if "가" <= x <= "힣" and len(x.encode("euc_kr")) == 2]
    if len(hangul) < 0.9 * len(foreign):
        return False
    # In a long text rare syllables are many, but each is seldom met.
    counts = Counter(letter for letter in text if letter in foreign)
    common = sum(count for letter, count in counts.items() if letter in _COMMON_SYLLABLES)
    return common >= _KOREAN_SHARE * counts.total()


def _looks_western(text: str) -> bool:
    # Accented letters come one or two at a time; other scripts would fill whole words.
    runs = re.findall("[^\x00-\x7f]+", text)
    return all(len(run) <= 3 and re.fullmatch("[À-ÿŒœŠšŽž’‘“”–—…€°«»¡¿\xa0]+", run) for run in runs)
