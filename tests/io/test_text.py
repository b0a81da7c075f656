import gzip
import tracemalloc

import pytest

from jaxasr import InputError, io
from jaxasr.io import text

ARPA = "\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-1 </s>\n{} A\n\n\\end\\\n"


@pytest.fixture
def file(tmp_path):
    def write(content, name="file"):
        (tmp_path / name).write_text(content, "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.txt", "0 46797 She had 2 suits.", "She had 2 suits."),
        ("a.wrd", "3050 5723 she\n5723 10337 had", "she had"),
        ("a.txt", "0.500000\t1.250000\tshe had\n1.5\t2.0\t\n2,5\t3,0\tsuits", "she had suits"),
        ("a.lab", "0 2100000 sil -9.5\n2100000 6300000 4 -812.5\n6300000 6300000 sp -0.1", "4"),
        ("a.lab", "0 900000 s -9.5 SO\n900000 2100000 ow -3.5\n2100000 3000000 n -1.0 NO -7.5", "SO NO"),
        ("a.lab", "0 9000000 she had", "she had"),
        ("a.txt", "4 7 1 9", "4 7 1 9"),
        ("a.lab", "0 7 SIX", "0 7 SIX"),
        ("a.txt", "1999 2000 were dry", "1999 2000 were dry"),
    ],
)
def test_times_are_left_out_of_labels_and_spoken_numbers_are_kept(file, name, content, words):
    assert io.read_labels(file(content, name)) == tuple(words.split())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", 'My results,\nText,ID\n"ONE, TWO",a\n,\n,b'),
        ("a.tsv", "id\tspeaker\ttext\na\tann\tONE, TWO\nb\tbo"),
        ("a.jsonl", '{"id": "a", "text": "ONE, TWO"}\n{"id": "b", "text": ""}'),
        ("a.hyp.trn", "ONE, TWO (a -8123)\n(b 0)"),
        ("a.mlf", '#!MLF!#\n"a.rec"\n0 9 w -1.5 ONE,\n9 19 n -2.5\n19 29 t -1.5 TWO\n.\n"b.rec"\n.'),
    ],
)
def test_no_column_time_or_score_becomes_a_word(file, name, content):
    assert io.read_transcripts(file(content, name)) == {"a": ("ONE,", "TWO"), "b": ()}


def test_a_ctm_file_is_put_in_order(file):
    content = ";; note\nmy%20a 1 0.9 0.2 TWO 0.7\nmy%20a 1 0.1 0.2 ONE 0.9"
    assert io.read_transcripts(file(content, "a.ctm")) == {"my a": ("ONE", "TWO")}


@pytest.mark.filterwarnings("ignore:.*probabilities")
@pytest.mark.parametrize(
    "content",
    [
        "TWO 1.0 T UW\nSIX 0.25 S IH K S",
        "TWO 1 T UW\nSIX 1 S IH K S",
        "TWO\t1\t0.08\t2.1\t1.3\tT UW\nSIX\t1\tS IH K S",
        "TWO\t1\tT UW\nSIX\tS IH K S",
        "TWO 1 0.5 1 1e-1 T UW\nSIX 1 1 1 1 S IH K S",
        "TWO [two] 1.0 T UW sp\nTWO [two] T UW sil\nSIX [] S IH K S sp",
        '"TWO"\t"0.5"\t"T UW"\nSIX\t\t\tS IH K S',
        "# A comment, and a header\nword\tphones\nTWO\tT UW\nSIX\tS IH K S",
    ],
)
def test_a_lexicons_numbers_and_symbols_are_not_phones(file, content):
    assert io.read_lexicon(file(content)) == {"TWO": [("T", "UW")], "SIX": [("S", "IH", "K", "S")]}


@pytest.mark.parametrize("content", ["eux 2\noeuf 9 f\nun 1 n", "A 1 22\nB 1 7 3", "[noise] [noise]\n<sil> sil"])
def test_phones_that_look_like_those_are_kept(file, content):
    assert io.read_lexicon(file(content)) == {w: [tuple(rest)] for w, *rest in map(str.split, content.splitlines())}


def test_what_is_left_out_or_corrected_is_said(file):
    with pytest.warns(UserWarning, match="probabilities, which are not used"):
        io.read_lexicon(file("A 0.5 AH"))
    with pytest.warns(UserWarning, match="line 7: a log probability just above 0"):
        rounded = io.read_arpa(file(ARPA.format("2.1e-07")))
    assert rounded.ngrams == io.read_arpa(file(ARPA.format("0"))).ngrams


@pytest.mark.parametrize(
    ("read", "name", "content", "message"),
    [
        (io.read_transcripts, "a", "a,FOUR SEVEN\nb,SIX", "a comma after each id"),
        (io.read_transcripts, "a", "a\t0.5\tFOUR SEVEN", "line 1 has more columns"),
        (io.read_transcripts, "a.stm", "a 1 ann 0.0 1.5 FOUR", "format .stm"),
        (io.read_lexicon, "a", "TWO,T UW", "a comma"),
        (io.read_lexicon, "a", "NEW YORK\tN UW Y AO R K", "a space in its word"),
        (io.read_lexicon, "a", "TWO 1.0 0.5 T UW", "line 1 is not a word"),
        (io.read_lexicon, "a", "TWO\tn/a\tT UW", "'n/a' where a probability should be"),
        (io.read_labels, "a", "She had your dark suit.\0", "NUL characters"),
        (io.read_arpa, "a", "iARPA\n" + ARPA.format(-1), "iARPA format, not ARPA; convert it with compile-lm"),
        (io.read_arpa, "a", ARPA.format(0.3), "line 7 should be a log10 probability"),
    ],
)
def test_an_ambiguous_file_is_refused_with_its_cause(file, read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(file(content, name))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_block_boundary_changes_the_text(tmp_path, monkeypatch, encoding):
    (tmp_path / "a").write_bytes("zwölf\r\n\r\n今日\r\nb\rc\x1a".encode(encoding))
    for size in range(4, 12):
        monkeypatch.setattr(text, "_BLOCK_BYTES", size)
        assert list(text.numbered_lines(tmp_path / "a")) == [(1, "zwölf"), (3, "今日"), (4, "b"), (5, "c")]


@pytest.mark.parametrize(
    ("unit", "message"), [(b"a ONE\n", "duplicate ids"), (b"ONE ", "line 1, has over"), (b"\n", "")]
)
def test_a_small_gzip_of_much_text_takes_little_memory(tmp_path, unit, message):
    (tmp_path / "a.gz").write_bytes(gzip.compress(unit * (2**20 // len(unit))) * 100)
    tracemalloc.start()
    try:
        found = io.read_transcripts(tmp_path / "a.gz")
    except InputError as error:
        found = str(error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 2**20 and (message in found if message else found == {})
