"""Worded answers in Spanish, Portuguese, French and German."""

import pytest
from read_support import INPUTS, read, saved

from ebmc_cli.io import scale_words
from ebmc_cli.io.word_scales import NO_ANSWER, YES_NO, families, families_of, key, stated_scale

SCALES = [
    "No;Sí",
    "NAO;SIM",
    "Non;Oui",
    "nein;ja",
    "Muy en desacuerdo;En desacuerdo;Ni de acuerdo, ni en desacuerdo;De acuerdo;Muy de acuerdo",
    "Totalmente en desacuerdo;En desacuerdo;Algo en desacuerdo;Neutral;Algo de acuerdo;"
    "De acuerdo;Totalmente de acuerdo",
    "Discordo totalmente;Discordo;Não concordo nem discordo;Concordo;Concordo totalmente",
    "Pas du tout d’accord;Pas d'accord;Plutot pas d'accord;Ni d'accord ni pas d'accord;"
    "Plutôt d'accord;D'accord;Tout a fait d'accord",
    "Trifft ueberhaupt nicht zu;Trifft nicht zu;Teils / teils;Trifft zu;Trifft voll und ganz zu",
    "Très insatisfait(e);Insatisfait(e);Neutre;Satisfait(e);Très satisfait(e)",
    "Muy insatisfecho/a;Insatisfecho/a;Neutral;Satisfecho/a;Muy satisfecho/a",
]


@pytest.mark.parametrize("scale", SCALES)
def test_levels_are_numbered_in_order(tmp_path, scale):
    levels = scale.split(";")
    cells = [*levels, "No sé", "weiss nicht", "Não se aplica", "Ne sait pas"]
    lines = [f"u{at}\t{word}\t{word}\t{word}" for at, word in enumerate(levels * 3 + cells)]
    rows = read(saved(tmp_path, "\n".join(["id\tq1\tq2\tq3", *lines]))).rows
    first = 0 if len(levels) == 2 else 1
    expected = [first + at for at in range(len(levels))] * 4
    assert [rating for _, item, rating in rows if item == "q1"] == expected


def test_no_word_or_name_clashes():
    count = len(scale_words.ORDERED_SCALES + scale_words.TRANSLATED_SCALES)
    assert len(families()) == count + len(scale_words.POLES.split(","))
    assert not NO_ANSWER & families_of().keys()
    assert {
        families_of()[key(word)][0] for word in ("true", "yes", "sí", "sim", "oui", "ja")
    } == set(YES_NO)


def test_marks_of_other_scripts_still_tell_words_apart():
    assert len(stated_scale("мои,мой,かき,かぎ")) == 4


def test_stated_labels_come_first():
    path = INPUTS / "tables" / "first-text.csv"
    rows = read(path, labels="nie=0,selten=1,manchmal=2,oft=3,immer=9", skip_columns="1").rows
    assert {rating for _, _, rating in rows} == {0, 1, 2, 3, 9}
