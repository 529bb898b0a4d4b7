from typing import Annotated

import numpy as np
import pytest

from penny_locc.errors import InputError, LoccWarning, TooLargeError
from penny_locc.network import Network
from penny_locc.reading.documents import read_document, read_scalar_or_list
from penny_locc.reading.fields import Count, Number, Spec, one_of, validate
from penny_locc.reading.files import write_atomically

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "parties: [Zoë, bob]\nlinks:\n  - {between: [Zoë, bob], state: s_state, p: 0.75}\n"


class Sample(Spec):
    size: Number = 0
    seed: Count = 0
    kind: Annotated[str, one_of("swap", "simulate_channel")] = "swap"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "net.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "net.yaml"

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(saved, encoding, line_end):
    assert read_document(saved(CLEAN.replace("\n", line_end), encoding)) == read_document(saved(CLEAN))


def test_a_code_page_is_a_guess_that_is_announced(saved):
    with pytest.warns(LoccWarning, match="Windows-1252"):
        assert Network.load(saved(CLEAN, "cp1252")).parties == ("Zoë", "bob")


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.75", "3/4"), ("0.75", "' 0.75 '"), ("0.75", "75e-2"), ("s_state", "S State"), ("links:", "LINKS :")],
)
def test_other_spellings_mean_the_same(saved, old, new):
    assert Network.load(saved(CLEAN.replace(old, new))).to_dict() == Network.load(saved(CLEAN)).to_dict()


@pytest.mark.parametrize("name", ["no", "1", "007", "1.10", "true", "True", "1e3", "2024-01-01", "0x1F"])
@pytest.mark.parametrize("parties", ["[Zoë, bob]", "{Zoë: , bob: }"])
def test_party_names_keep_their_spelling(saved, name, parties):
    text = CLEAN.replace("[Zoë, bob]", parties, 1).replace("Zoë", name)
    assert Network.load(saved(text)).links[0].parties == (name, "bob")


@pytest.mark.parametrize("value", ["true", ".nan", "inf", "1e999", "1/0", "'0,75'", "1_0", "75%", "", "1.5"])
def test_a_bad_number_is_named_with_its_place(saved, value):
    with pytest.raises(InputError, match=r"net.yaml: links\[0\].p: "):
        Network.load(saved(CLEAN.replace("0.75", value)))


@pytest.mark.parametrize(
    "text", ["{p: 0,7}", "p: [0,5, 0,7]", '{"p": [0,5, 0,7]}', "p: [0,05]", "p: [0,5; 0,7]"]
)
def test_a_decimal_comma_is_refused(saved, text):
    with pytest.raises(InputError, match=r"line 1.*decimal comma"):
        read_document(saved(text))


def test_compact_lists_are_not_decimal_commas(saved):
    assert read_document(saved("a: [[0,1], [1,2]]\nb: [0.5,0,0,0.5]")) == {
        "a": [[0, 1], [1, 2]],
        "b": [0.5, 0, 0, 0.5],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p: 1\np: 2", "line 2: duplicate key 'p'"),
        ('{"p": 1, "p": 2}', "duplicate key 'p'"),
        ("a: !!python/name:math.pi", "tag"),
        ("a: &a [*a]", "define &a"),
        ("a:\n\tb: 1", "line 2.*tabs"),
        ("a: 1\n---\nb: 2", "several documents"),
        ("# nothing", "empty"),
    ],
)
def test_bad_documents_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_document(saved(text))


def test_aliases_work_within_limits(saved):
    assert read_document(saved("a: &a {p: 1, q: 2}\nb: {p: 3, <<: *a}"))["b"] == {"p": 3, "q": 2}
    growing = "a0: &a0 1\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 10}]\n" for i in range(12))
    for text in (growing, "[" * 60 + "]" * 60, "[" * 10**5, "a: " + "[" * 10**3, "#" * 2**22):
        with pytest.raises(TooLargeError, match="limit"):
            read_document(saved(text))


def test_npy_files_are_inlined_and_never_unpickled(saved, tmp_path):
    path = saved(CLEAN.replace("s_state, p: 0.75", "vector, vector: ket.npy"))
    np.save(tmp_path / "ket.npy", [0.6, 0, 0, 0.8j])
    assert Network.load(path).to_dict()["links"][0]["vector"] == [0.6, 0, 0, "0.0+0.8j"]
    np.save(tmp_path / "ket.npy", np.array([1, 0, 0, None]))
    with pytest.raises(InputError, match="plain numbers"):
        Network.load(path)
    with (tmp_path / "ket.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
        )
    with pytest.raises(TooLargeError):
        Network.load(path)


def test_specs_forgive_spelling_but_not_unknown_keys():
    sample = validate(Sample, {" Size ": np.float32(0.5), "seed": 2**63 + 1, "KIND": "Simulate-Channel"}, "")
    assert (sample.size, sample.seed, sample.kind) == (0.5, 2**63 + 1, "simulate_channel")
    with pytest.raises(InputError, match=r"a.yaml: learn.sead: .*Did you mean 'seed'"):
        validate(Sample, {"sead": 1}, "a.yaml: learn")
    with pytest.raises(InputError, match="duplicate"):
        validate(Sample, {"seed": 1, "Seed": 2}, "")


def test_command_line_values():
    texts = ["1e-3", "dejmps", "[1, 2]", "0.5,0.7"]
    assert [read_scalar_or_list(text) for text in texts] == [0.001, "dejmps", [1, 2], [0.5, 0.7]]
    with pytest.raises(InputError, match="decimal comma"):
        read_scalar_or_list("0,7")


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    write_atomically(tmp_path / "out" / "a.txt", "Zoë")
    with pytest.raises(InputError, match="cannot be written"):
        write_atomically(tmp_path / "out", b"")
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "a.txt"]


def test_mixed_encodings_are_refused(tmp_path):
    (tmp_path / "net.yaml").write_bytes(CLEAN.encode() + b"# caf\xe9")
    with pytest.raises(InputError, match="line 4: the file is partly UTF-8"):
        read_document(tmp_path / "net.yaml")
