"""Letters and times as other countries write them."""

import pytest

from sampler import InputError
from tests.sampler.data.test_containers import several, zipped
from tests.sampler.data.test_reading import codes, read

RUSSIAN = "кличка Зорька Ночка Буря Малина Ромашка Звезда Берёзка Красотка"
NAMES = [
    ("cp932", "馬名 サクラヒカリ トウカイソラ ミホノカゼ メジロユキ"),
    ("cp932", "品種 山田錦 日本晴 雄町 朝日"),
    ("cp932", "ﾊﾞﾒｲ ｻｸﾗﾋｶﾘ ﾄｳｶｲｿﾗ ﾐﾎﾉｶｾﾞ ﾒｼﾞﾛﾕｷ"),
    ("euc_jp", "品種 こしひかり あきたこまち ササニシキ 山田錦"),
    ("gbk", "品种 郑单 先玉 登海 京科 农大 中黄 扬麦"),
    ("gb18030", "马名 飞龙 追风 赤兔 㐀骏 银河"),
    ("big5", "馬名 金鎗勇士 美麗傳承 精英大師 幸運快車"),
    ("euc_kr", "마명 새벽바람 천년의꿈 푸른하늘 돌콩"),
    *((encoding, names) for encoding in ("cp1251", "koi8-r", "cp866") for names in (RUSSIAN, RUSSIAN.upper())),
    ("cp1251", "кличка Зірка Їжак Квітка Ґава Лілія"),
    ("cp1252", "élève Étoile Bêtise Crème Œillet"),
    ("cp1252", "Größe Bärbel Süße Öre „Ähre“"),
    ("cp1252", "hestur Þórður Sóley Blæðir ÞÁÐI"),
    ("cp1252", "°C ÅS Ö à ±½ £"),
    ("cp1252", "nome CONCEIÇÃO AÇÚCAR SÃO d’Or"),
]


@pytest.mark.parametrize(("encoding", "names"), NAMES, ids=[encoding for encoding, _ in NAMES])
def test_names_are_read_in_their_encoding_with_a_warning(encoding, names):
    header, *cells = names.split()
    dataset = read((f"{header},y\n" + "".join(f"{name},{n}\n" for n, name in enumerate(cells))).encode(encoding))
    assert dataset.records.written(header).to_list() == cells and codes(dataset) == ["encoding_guessed"]
    assert dataset.how_read["records"].encoding in dataset.warnings[0].message


def test_a_file_with_too_few_words_is_read_as_its_fellows_are():
    members = {"a.csv": "cow,y\n" + "".join(f"{name},1\n" for name in RUSSIAN.split()), "b.csv": "cow,y\nЯ,1\n"}
    assert several({name: text.encode("cp1251") for name, text in members.items()}).records.written("cow")[-1] == "Я"


def test_the_names_in_a_zip_from_japanese_windows():
    content = zipped({"AAAAAAAAAA.csv": "a,y\nx,1\n", "b.csv": "a,y\nx,2\n"})
    records = read(content.replace(b"A" * 10, "さくら農場".encode("cp932"))).records
    assert set(records.written("file")) == {"さくら農場", "b"}


def test_a_file_that_is_only_partly_utf8_is_refused():
    with pytest.raises(InputError, match="line 3, is not UTF-8 like the rest"):
        read("name,y\nサクラヒカリ,1\n".encode() + "ミホノカゼ,2\n".encode("cp932"))


def seconds(*cells, **options):
    quoted = "".join('x;"' + cell.replace('"', '""') + '"\n' for cell in cells)
    return list(read("horse;time\n" + quoted, **options).records.numbers("time"))


@pytest.mark.parametrize(
    "written",
    [
        *("1:09.80", "1:09,8", "1.09.8", "1.09,8", "1,09,8", "1:09:80", "0:01:09.8", "0.01.09,8", "1:09 4/5", "1:09⅘"),
        *("1'09\"8", "1'09''80", "1’09”8", "1′09.8″", "1' 9.8\"", "1'09.8", "1m 9.8s", "1m09s8", "1 min 9,8 sec"),
        *("1分09秒8", "１分０９秒８", "1分9.8秒", "1분09초8", "1 мин 9,8 с", "69.8s"),
    ],
)
def test_a_time_is_its_seconds(written):
    assert seconds(written, "59.5") == pytest.approx([69.8, 59.5])


def test_times_of_hours_and_of_under_a_minute():
    assert seconds("2h 15m 33s", "2時間15分33秒", "2:15:33", "2h15min") == [8133, 8133, 8133, 8100]
    assert seconds("1'09\"8", '58"4', '58"', ":58.4") == pytest.approx([69.8, 58.4, 58, 58.4])
    assert seconds("1.09.80", "1.10.05", "0.59.31") == pytest.approx([69.8, 70.05, 59.31])


def test_a_time_is_not_rewritten_and_the_answer_says_what_it_is():
    dataset = read("plot,y\n1.09.80,1\n1.13.05,2\n")
    assert dataset.records.written("plot")[0] == "1.09.80" and "69.8 seconds" in dataset.warnings[0].message
    assert read("plot,y\n1:10:75,1\n1:9:104,2\n").records.written("plot")[0] == "1:10:75"


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (("2.15.33", "2.19.04"), "hours, minutes and seconds"),
        (("3.04.98", "7.11.99", "9.01.97"), "a date or a time"),
        (("5'11\"", "6'0\""), "feet and inches"),
    ],
)
def test_a_time_with_two_readings_is_asked_about(cells, words):
    with pytest.raises(InputError, match=words) as refusal:
        seconds(*cells)
    assert refusal.value.code == "ambiguous_time"


def test_what_comes_first_in_a_time_may_be_declared():
    assert seconds("2.15.33", times="hours") == [8133]
    assert seconds("2.15.33", "2:15:33", times="minutes") == pytest.approx([135.33, 135.33])
