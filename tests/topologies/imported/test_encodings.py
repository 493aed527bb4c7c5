import pytest

from netloop.topologies.errors import InputError

GRAPHML = '{}<graphml><graph><node id="{name}"/><node id="b"/><edge source="{name}" target="b"/></graph></graphml>'


def link_list(names):
    first, second, third = names
    return f"from,to,capacity (Mbps)\n{first},{second},100\n{second},{third},100\n"


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ("Zürich", "Genève", "Bern")),
        ("cp1252", ("Genève", "Lyon", "Nice")),
        ("cp1252", ("São Paulo", "Kraków", "Lima")),
        ("cp1252", ("Malmö", "Århus", "Tromsø")),
        ("cp1252", ("Forlì", "Cantù", "Roma")),
        ("cp1250", ("Łódź", "Kraków", "Gdańsk")),
        ("cp1251", ("Москва", "Казань", "Омск")),
        ("cp1253", ("Αθήνα", "Πάτρα", "Βόλος")),
        ("cp932", ("東京", "大阪", "名古屋")),
    ],
)
def test_a_legacy_encoding_is_detected_and_named(load_file, encoding, names):
    loaded = load_file("net.csv", link_list(names).encode(encoding))
    assert loaded.scenario.network.nodes == names
    assert f"the encoding {encoding} (topology.encoding)" in loaded.assumed_in_result


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_utf_is_read_without_a_note(load_file, encoding):
    loaded = load_file("net.csv", link_list(["Łódź", "San+Jose-", "~{x~}"]).encode(encoding))
    assert loaded.scenario.network.nodes == ("Łódź", "San+Jose-", "~{x~}")
    assert "encoding" not in str(loaded.assumed)


def test_one_accent_at_the_end_of_a_long_file_is_found(load_file):
    text = "from,to\n" + "# a comment\n" * 30_000 + "a,Genève\n"
    assert load_file("net.csv", text).scenario.network.nodes == ("a", "Genève")


def test_the_keys_override_the_detection(load_file, read, save_file):
    names = ("Plzeň", "Brno", "Zlín")
    assert load_file("net.csv", link_list(names).encode("cp852"), encoding="cp852").scenario.network.nodes == names
    demands = save_file("demands.csv", "from,to,rate\nPlzeň,Zlín,1Mbps\n", "cp852")
    scenario = read(save_file("net.csv", link_list(names)), {"traffic.file": str(demands), "traffic.encoding": "cp852"})
    assert scenario.demands[0].source == "Plzeň"


@pytest.mark.parametrize(
    ("stated", "words"), [("utf-8", "line 2: is not UTF-8"), ("rot13", "no encoding"), ("x", "no e")]
)
def test_an_encoding_that_does_not_fit_is_refused_with_its_key(load_file, stated, words):
    with pytest.raises(InputError, match=rf"{words}.*topology\.encoding"):
        load_file("net.csv", link_list(["Genève", "b", "c"]).encode("cp1252"), encoding=stated)


@pytest.mark.parametrize(
    ("name", "declared", "saved_as"),
    [
        ("Łódź", "ISO-8859-2", "iso8859-2"),
        ("東京", "Shift_JIS", "shift_jis"),
        ("Zürich", "ISO-8859-1", "utf-8"),
        ("Zürich", "UTF-8", "cp1252"),
        ("Zürich", "UTF-8", "utf-16"),
        ("Zürich", "UTF-16", "utf-8"),
    ],
)
def test_xml_follows_its_declaration_unless_an_editor_made_it_false(load_file, name, declared, saved_as):
    text = GRAPHML.format(f'<?xml version="1.0" encoding="{declared}"?>', name=name)
    assert load_file("net.graphml", text.encode(saved_as)).scenario.network.nodes == (name, "b")
